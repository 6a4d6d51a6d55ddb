"""European vanillas and digitals from the characteristic function φ.

With k = ln(F/K), Lewis's formula in "A Simple Option Formula for General Jump-Diffusion and Other
Exponential Lévy Processes" is

    E min(S, K) = √(FK)/2π · ∫ exp(iuk) φ(u − i/2) / (u² + 1/4) du,

and its slope in K is the chance that S ends above K. The contour is u = b·sinh(y + iω),
as in Boyarchenko and Levendorskii, "SINH-acceleration: Efficient Evaluation of Probability
Distributions, Option Pricing, and Monte-Carlo Simulations". The trapezoid rule in y then converges
exponentially, however slowly φ decays, and the tilt ω turns oscillation into decay.
"""

import math
from collections.abc import Iterator
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.execution.batching import in_chunks
from jaxparis.execution.tuning import unfused
from jaxparis.markets.base import Market
from jaxparis.methods.base import Estimate, Method, check_size
from jaxparis.methods.formulas.vanillas import vanilla_obstacles
from jaxparis.numerics.autodiff import clip_round_off
from jaxparis.numerics.loops import largest_in_lanes
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Real, batch_shape, static

_NODES = 32
"""The nodes in one pass. Each pass puts its nodes between those of the earlier ones."""
_SCALE = 0.7
"""b, which keeps the poles at ±i/2 as far from the contour as a Gaussian's growth is."""
_TILT = np.pi / 8
_LOG_PROBES = np.arange(0.0, 25.0, 2.0)
"""The logs of the frequencies at which the decay of φ is sampled."""
_DECAY = 32.0
_MOST_PHASE = 40.0
"""The contour tilts if the integrand turns by more radians than this before it has decayed."""
_MOST_GROWTH = 4.0
"""The most by which the jumps may raise the log of the integrand on a tilted contour."""
_CONVERGED = 3e-8
"""Once halving the step changes the sum by this share of its size, the error is its square."""
_UNCONVERGED_SAFETY = 10.0
"""Before that, the error is taken to be this multiple of the change."""
_ROUND_OFF = 2e-13
_LEAST_VARIANCE = 1e-28
_WIDTH = 256


class Fourier(Method):
    """European options with no trigger, in any model that has a characteristic exponent.

    Args:
        nodes: the most nodes on the contour, a power of two. It uses as many as it needs.

    >>> import jaxparis as jp
    >>> market = jp.Heston(100.0, 0.04, 0.04, 2.0, 0.5, -0.7, rate=0.0)
    >>> round(float(jp.price(jp.Option(jp.Call(100.0), 1.0), market, Fourier())), 6)
    7.192552
    """

    nodes: int = static(default=2048)

    tolerance: ClassVar[float] = 1e-8
    preference: ClassVar[int | None] = 42
    book_sizes: ClassVar[tuple[int, ...]] = (8, 256)

    def check_structure(self) -> None:
        check_size(self, "nodes", 2 * _NODES, 2**20)
        if self.nodes & (self.nodes - 1):
            raise ValueError(f"Fourier.nodes must be a power of two, not {self.nodes}")

    def obstacles(self, terms: Any, market: Any) -> Iterator[str]:
        yield from vanilla_obstacles(terms)
        if not market.has_exponent:
            yield "with a curve or a surface of vols"
        if market.dividends is not None and market.dividends.cash is not None:
            yield "with cash dividends"

    def parts(self, terms: Terms, market: Market) -> tuple[int, ...]:
        shape = batch_shape(terms, market)
        return tuple(min(size, math.prod(shape) // (8 * _WIDTH) + 1) for size in shape)

    def estimate(self, terms: Terms, market: Market) -> Estimate:
        value, error, rough = in_chunks(self._figures, terms, market, width=_WIDTH)
        return Estimate(value, error, rough=rough)

    def _figures(self, terms: Terms, market: Market) -> tuple[jax.Array, jax.Array, jax.Array]:
        payoff, time = terms.payoff, terms.maturity
        forward, discount = market.forward(time), market.discount(time)
        is_uncertain = (payoff.strike > 0) & (market.typical_variance(time) > _LEAST_VARIANCE)
        strike = jnp.where(is_uncertain, payoff.strike, forward)
        weights = -payoff.bend * strike, payoff.side * payoff.at_strike
        size = jnp.sqrt(forward / strike)
        shape, time = batch_shape(terms, market), jnp.where(time > 0, time, 1.0)
        integrand = _Integrand.of(market, time, jnp.log(forward / strike), weights, shape)
        total, error, rough = integrand.integral(self.nodes // _NODES)
        sure = jnp.where(
            payoff.side > 0, payoff.bend * forward, payoff.bend * strike + payoff.at_strike
        )

        def valued(total: jax.Array) -> jax.Array:
            value = jnp.where(is_uncertain, clip_round_off(sure + size * total), payoff(forward))
            return discount * value

        error = is_uncertain * size * error + _ROUND_OFF * payoff.size(forward)
        return valued(total), discount * error, valued(rough)


def vanilla(terms: Terms, market: Market) -> Real:
    """The value of a `Ramp` at maturity, whatever the trigger does. It broadcasts."""
    return Fourier().estimate(terms.altered(watch=None), market).value


class _Integrand(NamedTuple):
    """exp(iuk) φ(u − i/2) (a + b(1/2 − iu)) / (u² + 1/4), for k the `moneyness`.

    a and b are the `weights`. Each contract's contour runs from y = 0 to `length`, and tilts
    in the `direction` −1, 0 or 1. Nodes lie on a first axis, before the batch's.
    """

    market: Market
    time: jax.Array
    moneyness: jax.Array
    weights: tuple[jax.Array, jax.Array]
    length: jax.Array
    direction: jax.Array

    @classmethod
    def of(
        cls,
        market: Market,
        time: jax.Array,
        moneyness: jax.Array,
        weights: tuple[jax.Array, jax.Array],
        shape: tuple[int, ...],
    ) -> "_Integrand":
        model, life = frozen((market, time))
        probes = np.exp(_LOG_PROBES).reshape(-1, *[1] * len(shape))
        sampled = model.log_characteristic(probes - 0.5j, life)
        decay = -sampled.real - life * model.revival(probes - 0.5j)
        # The decay is nearly a power of the frequency, so its log is interpolated.
        margins = jnp.log(jnp.maximum(decay, 1e-300) / _DECAY)
        low, high = margins[:-1], margins[1:]
        shares = jnp.where(low >= 0, 0.0, jnp.where(high > 0, low / (low - high), 1.0))
        cutoff = jnp.exp(jnp.tensordot(np.diff(_LOG_PROBES), shares, 1))
        is_reached = probes <= cutoff * np.exp(_LOG_PROBES[1] / 2)
        phase_rate = jnp.take_along_axis(
            sampled.imag / probes, is_reached.sum(0, keepdims=True) - 1, 0
        )
        phase = (frozen(moneyness) + phase_rate[0]) * cutoff

        def of_jumps(u: np.ndarray) -> jax.Array:
            return life * (model.exponent(u - 0.5j) + (model.brownian_vol * (u - 0.5j)) ** 2 / 2)

        def stays_bounded(direction: float) -> jax.Array:
            tilted = of_jumps(probes * np.exp(1.5j * direction * _TILT))
            excess = jnp.maximum(tilted.real, abs(tilted) - 3 * abs(of_jumps(probes)))
            return ((excess < _MOST_GROWTH) | ~is_reached).all(0)

        up, down = (
            (direction * phase > _MOST_PHASE) & stays_bounded(direction)
            for direction in (1.0, -1.0)
        )
        direction = jnp.broadcast_to(1.0 * up - down, shape)
        return cls(market, time, moneyness, weights, jnp.arcsinh(cutoff / _SCALE), direction)

    def at(self, shares: jax.Array) -> jax.Array:
        """The integrand in y, at these shares of each contour's length."""
        y = shares.reshape(-1, *[1] * self.direction.ndim) * self.length
        rise = jnp.exp(y)
        cosh, sinh = (rise + 1 / rise) / 2, (rise - 1 / rise) / 2

        def along(direction: Any) -> tuple[jax.Array, jax.Array, jax.Array]:
            """u, ln φ, and du/dy over u² + 1/4."""
            cos, sin = 1 + direction**2 * (np.cos(_TILT) - 1), direction * np.sin(_TILT)
            u = _SCALE * jax.lax.complex(cos * sinh, sin * (cosh - 1))
            slope = _SCALE * jax.lax.complex(cos * cosh, sin * sinh)
            return u, self.market.log_characteristic(u - 0.5j, self.time), slope / (u * u + 0.25)

        if self.direction.size > 3 * self.length.size:
            # Strikes and spots share the three contours.
            directions = np.array([-1.0, 0.0, 1.0]).reshape(3, *[1] * y.ndim)
            u, log, factor = (
                jnp.where(self.direction < 0, x[0], jnp.where(self.direction > 0, x[2], x[1]))
                for x in map(unfused, along(directions))
            )
        else:
            u, log, factor = along(self.direction)
        weight = self.weights[0] + self.weights[1] * (0.5 - 1j * u)
        return jnp.exp(log + 1j * u * self.moneyness) * factor * weight / np.pi

    def integral(self, passes: int) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The integral over 2π, its error, and a rougher value. It stops once converged."""

        def add_pass(sums: _Sums, row: tuple[jax.Array, ...]) -> _Sums:
            offset, completes_rule = row
            shares = (jnp.arange(_NODES) + offset) / _NODES
            values = self.at(shares)
            halved = jnp.where(shares == 0, 0.5, 1.0).reshape(-1, *[1] * self.direction.ndim)
            parts = (values.real, frozen(abs(values.real) + abs(values.imag)))
            total, size = ((halved * x).sum(0) * self.length / _NODES for x in parts)
            return sums.plus(total, size, values[-1].real, completes_rule)

        @jax.checkpoint
        def unless_converged(sums: _Sums, row: tuple[jax.Array, ...]) -> tuple[_Sums, None]:
            goes_on = largest_in_lanes(sums.unconverged) > 0
            return jax.lax.cond(goes_on, add_pass, lambda sums, _: sums, sums, row), None

        # Offsets in the order of van der Corput: each power of two of them is evenly spaced.
        index, bits = np.arange(passes), np.arange(passes.bit_length())
        offsets = (index[:, None] >> bits & 1) @ 0.5 ** (bits + 1)
        zeros = jnp.zeros(self.direction.shape)
        first = _Sums(zeros, zeros, zeros + np.inf, zeros, zeros, jnp.zeros(()), jnp.ones((), int))
        sums = jax.lax.scan(unless_converged, first, (offsets, index & (index + 1) == 0))[0]
        change = sums.coarse - sums.fine
        share = frozen(abs(change) / (sums.size / sums.passes + 1e-300))
        error_factor = jnp.where(share <= _CONVERGED, 1e3 * share, _UNCONVERGED_SAFETY)
        error = error_factor * abs(change) + abs(sums.tail) + _ROUND_OFF * sums.size / sums.passes
        return sums.fine, error, sums.fine + jnp.maximum(error_factor, 0.01) * change + sums.tail


class _Sums(NamedTuple):
    """The running sums of the trapezoid rule.

    `total` and `size` sum the integrand and its magnitude over the `passes` so far. `fine` and
    `coarse` are the last two evenly spaced rules, and `tail` is the integrand at the last node.
    """

    total: jax.Array
    size: jax.Array
    fine: jax.Array
    coarse: jax.Array
    tail: jax.Array
    passes: jax.Array
    unconverged: jax.Array

    def plus(
        self, total: jax.Array, size: jax.Array, tail: jax.Array, completes_rule: jax.Array
    ) -> "_Sums":
        """With one more pass. If it `completes_rule`, the nodes so far are evenly spaced."""
        total, size, passes = self.total + total, self.size + size, self.passes + 1
        fine = jnp.where(completes_rule, total / passes, self.fine)
        coarse = jnp.where(completes_rule, self.fine, self.coarse)
        unconverged = jnp.sum(frozen(abs(fine - coarse) > _CONVERGED * size / passes))
        return _Sums(total, size, fine, coarse, tail, passes, unconverged + ~completes_rule)
