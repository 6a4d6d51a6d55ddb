"""What all trees share: the check of the step count, the error estimate and the derivatives."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Option, Terms
from jaxparis.contracts.triggers import WindowTrigger
from jaxparis.execution.batching import each
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods import deterministic, european
from jaxparis.methods.base import Estimate, Method, check_size
from jaxparis.methods.papers.boundaries import early_exercise_greeks
from jaxparis.methods.papers.trees.lattice import SLACK, Lattice
from jaxparis.numerics.autodiff import at_least, clip_round_off, elementwise
from jaxparis.numerics.perturbation import mapped_with_inputs
from jaxparis.numerics.pytree import Number, Real, batch_shape, static
from jaxparis.numerics.rules import is_traced
from jaxparis.numerics.special import ROOT_TWO_PI
from jaxparis.numerics.static_sizes import readable

_MAX_DRIFT = 1e6
STAIR = 2
"""The width in steps of one stair of the price as a function of the window: a binomial path can be
back on the barrier only every other step."""


class TreeRun(NamedTuple):
    """One run of a tree.

    `window` is the trigger's, and `left` is what remains of it today. Both count steps, and are
    not yet rounded. A `rough` run serves the error estimate, and is grown from the barrier.
    """

    steps: Number
    window: Number
    left: Number
    rough: Number

    def shortened(self, by: float) -> Self:
        """The run with both windows `by` steps shorter.

        A positive window stays positive, and a `left` that ends after maturity is unchanged.
        """
        window, left = (at_least(x - by, jnp.where(x > 0, SLACK, 0.0)) for x in self[1:3])
        in_reach = self.left <= self.steps + SLACK
        return self._replace(window=window, left=jnp.where(in_reach, left, self.left))


class Tree(Method):
    """A tree of `steps` steps. A subclass gives its `obstacles`, and the value of a live option.

    The error is estimated from two rougher trees. It is cautious: typically several times the
    true error.
    """

    steps: int = static(default=1000)

    most_steps: ClassVar[int] = 100_000

    order: ClassVar[float] = 0.5
    """The error falls at least as fast as this power of 1/n."""

    def check_structure(self) -> None:
        check_size(self, "steps", 1, self.most_steps)

    def live_value(self, terms: Terms, market: BlackScholes, plan: TreeRun) -> Number:
        """The value of one option with a noisy price and a trigger that has not fired.

        For an American knock-in that has fired, it is the value of the vanilla.
        """
        raise NotImplementedError

    def least_steps(self, terms: Terms, market: BlackScholes) -> Number:
        """The fewest steps whose branch probabilities lie in [0, 1]. NumPy inputs stay NumPy."""
        return steps_for_drift(market.rate - market.dividend_yield, terms, market)

    def holds(self, terms: Terms, market: BlackScholes) -> Number:
        """Whether the settings can price one option, whose numbers may be traced."""
        return self.least_steps(terms, market) <= self.steps

    def rough_steps(self, terms: Terms) -> Real:
        """An even count of steps: about an eighth as many, or a quarter for a low order."""
        return min(2 * int(self.steps / (16 * self.order)) + 2, self.steps)

    def rounds_window(self, terms: Terms) -> bool:
        """Whether the value is a staircase in the window."""
        watch = terms.watch
        return watch is not None and watch.is_continuous and isinstance(watch.clock, WindowTrigger)

    def sized(self, terms: Terms, market: BlackScholes) -> Self:
        terms, market = readable((terms, market))
        if is_traced(terms.maturity, market):
            return self
        with jax.ensure_compile_time_eval():
            least = np.asarray(self.least_steps(terms, market))
        least = np.broadcast_to(least, batch_shape(terms, market))
        if least.size and least.max() > self.steps:
            index = [int(i) for i in np.unravel_index(least.argmax(), least.shape)]
            where, needed = f" at index {index}" if index else "", int(least.max())
            advice = f"steps={needed} would do"
            if needed > self.most_steps:
                advice = f"it would take {needed} steps, so use another method"
            raise ValueError(
                f"{self.name} has a branch probability outside [0, 1]{where} with {self.steps} "
                f"steps, as the drift of a step outruns its volatility: {advice}"
            )
        return self

    def greeks(
        self, terms: Terms, market: BlackScholes, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], dict[str, Number] | None]:
        if terms.american:
            return early_exercise_greeks(self, terms, market, names, self.steps)
        return super().greeks(terms, market, names)

    def estimate(self, terms: Terms, market: BlackScholes) -> Estimate:
        def one(terms: Terms, market: BlackScholes) -> Estimate:
            # Forward mode stores nothing per step, so a gradient takes no more memory than a price.
            value, error = elementwise(self._value_and_error)(_with_frozen_fixings(terms), market)
            return Estimate(value, error, self.holds(terms, market))

        return each(one, terms, market)

    def by_steps(self, option: Option, market: BlackScholes, steps: Sequence[int]) -> jax.Array:
        """The prices with each of `steps` in place of the method's own, on a new first axis.

        None may be more than its own. One compile serves them all, which suits a plot of
        convergence. It gives no errors, statuses or gradients.
        """
        counts = [self.replace(steps=count).steps for count in steps]
        if not counts or max(counts) > self.steps:
            raise ValueError(f"steps must list some counts of at most {self.steps}, not {steps!r}")
        terms = option.terms()
        for obstacle in self.obstacles(terms, market):
            raise ValueError(f"{self.name} cannot price {obstacle}")
        self.replace(steps=min(counts)).sized(terms, market)
        values = self.sized(terms, market)._by_steps(terms, market, np.array(counts))
        return jnp.moveaxis(values, -1, 0)

    @jax.jit
    def _by_steps(self, terms: Terms, market: BlackScholes, steps: Number) -> Number:
        def one(terms: Terms, market: BlackScholes) -> Number:
            is_deterministic, noisy_terms, noisy = _with_placeholder_vol(terms, market)
            window, left = _windows(noisy_terms, noisy)[:, None] * steps
            plans = TreeRun(steps, window, left, jnp.zeros(steps.shape, bool))
            values = clip_round_off(_run_all(self, noisy_terms, noisy, plans))
            return settled_value(terms, market, values, is_deterministic, self.steps)

        return each(one, terms, market)

    @jax.jit
    def _value_and_error(self, terms: Terms, market: BlackScholes) -> tuple[Number, Number]:
        is_deterministic, noisy_terms, noisy = _with_placeholder_vol(terms, market)
        value, error = self._runs(noisy_terms, noisy)
        error += _strike_error(noisy_terms, noisy, self.steps)
        error += _common_error(noisy_terms, noisy, self.steps)
        value = settled_value(terms, market, clip_round_off(value), is_deterministic, self.steps)
        if terms.watch is not None:
            keeps_tree = terms.american & (terms.knocks_in > 0)
            is_deterministic = is_deterministic | (european.is_decided(terms, market) & ~keeps_tree)
        round_off = 1e-14 * self.steps * european.legs_size(terms, market)
        return value, jax.lax.stop_gradient(jnp.where(is_deterministic, 0.0, error) + round_off)

    def _runs(self, terms: Terms, market: BlackScholes) -> tuple[Number, Number]:
        """The tree's value, and the error that its distance from the rough trees suggests."""
        # The second rough tree measures the effect of rounding: of the window if there is one, or
        # else of the barrier and the strike to levels.
        spans, few = _windows(terms, market), self.rough_steps(terms)
        other = jnp.where(spans[0] > 0, few, jnp.minimum(few + few // 4 * 2 + 2, self.steps))
        steps = jnp.stack([self.steps, few, other])
        windows = spans[:, None] * steps
        longer = jnp.where(spans > 0, _stair(windows[:, 2], few), 0)
        window, left = windows.at[:, 2].add(longer)
        plans = TreeRun(steps, window, left, jnp.arange(3) > 0)
        value, rough, second_rough = _run_all(self, terms, market, plans)
        gain = jnp.maximum(self.steps / few, 2.0) ** self.order - 1
        # With few steps left in the window, the error has not yet begun to fall at its order.
        scale = 1.25 / gain + jnp.where(spans[1] > 0, 2 / (1 + left[0]) ** 2, 0.0)
        error = scale * (2 * abs(value - rough) + abs(rough - second_rough))
        if self.rounds_window(terms):
            frozen = jax.lax.stop_gradient((terms, market))
            runs = functools.partial(_run_all, self, *frozen)
            value += _slope_in_window(runs, value, windows[:, 0], self.steps)
        return value, error


@jax.jit  # Traced once for all the runs, and for all the derivatives.
def _run(method: Tree, terms: Terms, market: BlackScholes, plan: TreeRun) -> Number:
    return method.live_value(terms, market, plan)


def _run_all(method: Tree, terms: Terms, market: BlackScholes, plans: TreeRun) -> Number:
    """Each of the `plans`, in one loop over traced step counts, so that the tree compiles once."""
    return jax.lax.map(functools.partial(_run, method, terms, market), plans)


def steps_for_drift(drift: Number, terms: Terms, market: BlackScholes) -> Number:
    """The fewest steps in each of which `drift` moves the log price less than the vol does."""
    noisy = european.is_deterministic(terms, market, _MAX_DRIFT) == 0
    return noisy * drift**2 * terms.maturity // (market.vol**2 + (market.vol**2 == 0)) + 1


def from_knock_out(
    terms: Terms, lattice: Lattice, knock_out: Callable[[Callable[..., Number], Number], Number]
) -> Number:
    """Any European option, from `knock_out(payoff on levels, rebate paid on firing)`."""
    on_firing = terms.rebate * terms.rebate_at_trigger
    at_maturity = terms.rebate - on_firing
    out = knock_out(lambda levels: lattice.levels.payoff(terms, levels) - at_maturity, on_firing)
    owed = at_maturity * lattice.discount(lattice.steps)
    return jnp.where(terms.knocks_in > 0, vanilla(terms, lattice) - out, out + owed)


def vanilla(terms: Terms, lattice: Lattice) -> Number:
    """The tree's value of the payoff at maturity, in O(n)."""
    nodes = lattice.nodes(lattice.steps)
    return lattice.reached(lattice.steps, nodes) @ lattice.levels.payoff(terms, nodes)


def settled_value(
    terms: Terms, market: BlackScholes, tree_value: Number, is_deterministic: Number, fixings: int
) -> Number:
    """`tree_value`, unless the price `is_deterministic` or the trigger has fired.

    An American knock-in that has fired keeps its tree. There are at most `fixings` fixings.
    """
    live, vanilla_value = (
        jnp.where(is_deterministic, x, tree_value)
        for x in deterministic.values(terms, market, fixings)
    )
    if terms.watch is None:
        return vanilla_value
    vanilla_value = vanilla_value if terms.american else european.vanilla(terms, market)
    decided = european.by_parity(terms, market, vanilla_value, 0.0)
    return jnp.where(european.is_decided(terms, market), decided, live)


def _with_placeholder_vol(terms: Terms, market: BlackScholes) -> tuple[Number, Terms, BlackScholes]:
    """Whether the price has no noise, and stand-ins that keep the unused tree finite if so."""
    is_deterministic = european.is_deterministic(terms, market, _MAX_DRIFT)
    maturity = jnp.where(terms.maturity > 0, terms.maturity, 1.0)
    vol = jnp.where(is_deterministic, 1.0, market.vol)
    return is_deterministic, terms.altered(maturity=maturity), market.altered(vol=vol)


def _windows(terms: Terms, market: BlackScholes) -> Number:
    """A continuous clock's window and what is left of it, as shares of the option's life."""
    if terms.watch is None or not terms.watch.is_continuous:
        return jnp.zeros(2)
    clock = terms.watch.clock
    times = jnp.stack([clock.span[0], clock.time_left(terms.watch.beyond(market.spot))])
    return jnp.clip(times / terms.maturity, 0.0, 4.0)


def _stair(windows: Number, steps: Real) -> Number:
    """A change of one stair in each window. None crosses maturity, where the value jumps."""
    crosses = (windows <= steps + SLACK) & (windows + STAIR > steps + SLACK)
    return jnp.where(crosses, jnp.where(windows > STAIR, -STAIR, 0), STAIR)


def _slope_in_window(
    runs: Callable[[TreeRun], Number], value: Number, windows: Number, steps: int
) -> Number:
    """Zero, with the slope of the staircase in each of the two windows.

    A rounded window has no derivative of its own, and theta would then shrink the window along
    with the maturity. The extra runs are compiled away unless a derivative needs them.
    """
    fixed = jax.lax.stop_gradient(windows)
    stairs = _stair(fixed, steps)
    window, left = fixed[:, None] + jnp.triu(jnp.ones((2, 2))) * stairs[:, None]
    values = runs(TreeRun(jnp.full(2, steps), window, left, jnp.zeros(2, bool)))
    rises = jnp.diff(values, prepend=jax.lax.stop_gradient(value))
    return _sloping_zero(windows, rises / jnp.where(stairs == 0, 1, stairs))


@jax.custom_jvp
@mapped_with_inputs
def _sloping_zero(x: Number, slopes: Number) -> Number:
    return jnp.zeros(())


_sloping_zero.defjvps(lambda dx, zero, x, slopes: slopes @ dx, None)


def _strike_error(terms: Terms, market: BlackScholes, steps: int) -> Number:
    """The most that the strike's place between two nodes is worth: a kink in a trapezoid rule."""
    deviation = market.vol * jnp.sqrt(terms.maturity)
    distance = european.log_strike(terms, market.spot) - market.carry(terms.maturity)
    density = jnp.exp(-((distance / deviation + deviation / 2) ** 2) / 2) / ROOT_TWO_PI
    kink = terms.payoff.bend * terms.payoff.strike * market.discount(terms.maturity)
    return kink * density * deviation / (2 * steps)


def _common_error(terms: Terms, market: BlackScholes, steps: int) -> Number:
    """Errors that the rough trees share, and so cannot reveal.

    They come from a strong drift, and from less than one stair of the window left near the barrier.
    """
    size, level = european.legs_size(terms, market), market.vol * jnp.sqrt(terms.maturity / steps)
    lost_variance = (market.carry(terms.maturity) / (steps * level)) ** 2
    error = 1e-4 * size * lost_variance
    if terms.watch is None:
        return error
    left = _windows(terms, market)[1] * steps
    near = abs(terms.watch.barriers[0].depth(market.spot)) < STAIR * level
    return error + jnp.where(near & (left > 0) & (left < STAIR), 0.1 * size * level, 0.0)


def _with_frozen_fixings(terms: Terms) -> Terms:
    """The terms with no derivative to the fixing dates, which a tree rounds to its steps."""
    if terms.watch is None:
        return terms
    clock = terms.watch.clock
    clock = clock.altered(monitoring=jax.lax.stop_gradient(clock.monitoring))
    return terms.altered(watch=terms.watch.altered(clock=clock))


class EvenTree(Tree):
    """A tree grown from the barrier, which it meets on even steps. Odd `steps` are rounded up."""

    order: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["steps"] = 2 * math.ceil(self.steps / 2)

    def lattice(self, terms: Terms, market: BlackScholes, plan: TreeRun) -> Lattice:
        return Lattice.of(terms, market, self.steps, plan.steps, from_spot=False)


class SpotTree(Tree):
    """A tree grown from the spot. The first level on or beyond the barrier stands for it."""

    def lattice(self, terms: Terms, market: BlackScholes, plan: TreeRun) -> Lattice:
        return Lattice.of(terms, market, self.steps, plan.steps, from_spot=~plan.rough)
