"""Where a program needs its nodes.

Elements are smallest at the clocks' levels, each of which is an edge, and grow away from them. Far
out the value is linear in the price, so the spot has no say and one mesh serves every spot.

Under a strong drift the kinks would travel through many elements. The mesh then *drifts* with the
forward price instead, is even around one spot, and the levels cut it anywhere.
"""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.program import Clock, Program
from jaxparis.methods.induction.sizes import is_on_fixings, levels_of, levels_on_edges
from jaxparis.numerics.elements import Elements
from jaxparis.numerics.perturbation import frozen, motion, steady
from jaxparis.numerics.pytree import Real

LEAST_DEVIATION = 1e-6
MOST_DRIFT = 40.0
"""In deviations over the life. No mesh that stands still follows more."""

_REACH = 5.8
"""This many deviations from every landmark, the value is linear in the price."""
_LEAST_GAP, _NARROW = 0.05, 0.25
"""In the elements that a mesh would like: levels this near share an edge, or one element."""
_MOST_REACH = 30.0
_WIDEST = 2.0
"""In log price. A polynomial in the price follows a curve in its logarithm no further."""
_LOG_FREQUENCIES = np.arange(-2.0, 16.0, 0.5)
_WIDTH_AT_A_LEVEL = 0.22
"""An element's width there, for each degree, in deviations over the time that shapes the value."""
_WIDTH_AT_A_KINK, _WIDTH_IN_THE_BULK, _BULK_REACH = 0.7, 3.0, 3.5
"""Widths in deviations over the life, and how many of those the bulk reaches from a landmark."""
_CHOICE_WEIGHT = 1.5


def deviation_of(program: Program) -> jax.Array:
    """That of the log price over the life: a typical one, if it varies."""
    market, life = frozen((program.market, program.maturity))
    deviation = jnp.sqrt(jnp.maximum(market.typical_variance(life), 0.0))
    return jnp.maximum(_steadied(deviation, market), LEAST_DEVIATION)


def _steadied(deviation: jax.Array, market: Any) -> jax.Array:
    """A local vol is read at the nodes, so there they keep still through a small change of vol."""
    return steady(deviation) if market.has_local_vol else deviation


def is_deterministic(program: Program) -> jax.Array:
    """Whether the price has too little noise for a mesh, by itself or against its drift."""
    market, deviation = program.market, deviation_of(program)
    is_watched = market.is_diffusion and bool(program.clocks) and not is_on_fixings(program.clocks)
    drift = is_watched * abs(market.carry(program.maturity))
    return (deviation <= LEAST_DEVIATION) | (drift > MOST_DRIFT * deviation)


class Grading(NamedTuple):
    """How many elements a mesh would like, counted up to each of the log prices `places`.

    It has an edge on each of the log `levels` that `is_edge`.
    """

    places: jax.Array
    counts: jax.Array
    levels: jax.Array
    is_edge: jax.Array
    drifts: jax.Array

    @classmethod
    def of(
        cls,
        program: Program,
        clocks: tuple[Clock, ...],
        spot: jax.Array,
        *,
        degree: int,
        drift: jax.Array,
        shortest: jax.Array,
        step: jax.Array,
        most_drift: Real,
        follows_spot: bool,
        bends: jax.Array | None,
    ) -> Self:
        """For a value that takes shape at a level in the `shortest` time, and rights every `step`.

        The log forward grows by up to `drift`. Past `most_drift` deviations the mesh drifts too.
        """
        market, life = frozen((program.market, jnp.maximum(program.maturity, 1e-14)))
        deviation, spot = deviation_of(program), frozen(spot)
        kinks, marks = program.landmarks(deviation).bends, frozen(program.landmarks(deviation))
        prices: list[Any] = [levels_of(b) for clock in clocks for b in clock.watch.barriers]
        if marks.edges is not None:
            prices.append(program.landmarks(deviation).edges)
        levels, is_level = _logs(jnp.concatenate([jnp.zeros(0), *prices]))
        drifts = (drift > most_drift * deviation) | (deviation <= LEAST_DEVIATION)
        broad = jnp.minimum(_width(market, life, deviation, life), 1.0)
        fine = _WIDTH_AT_A_LEVEL * degree * _width(market, life, deviation, shortest)
        if clocks and clocks[0].watch.is_continuous:  # Noise holds out this far against the drift.
            fine = jnp.minimum(fine, 2 * deviation**2 / drift)

        # Each feature has a log price, whether it exists, a width, and a weight.
        bends = jnp.append(marks.bends if bends is None else bends, spot * follows_spot)
        features: list[tuple[Any, ...]] = [
            (frozen(levels), is_level, jnp.minimum(fine, broad), 1.0),
            (*_logs(bends), _WIDTH_AT_A_KINK * broad, 1.0),
            (*_logs(_spanned(marks.span, market, life)), _WIDEST, 1.0),
        ]
        if marks.watched is not None:
            width = _WIDTH_AT_A_LEVEL * degree * _width(market, life, deviation, step)
            features.append((*_logs(marks.watched), jnp.minimum(width, broad), 1.0))
        for between in () if marks.choice is None else marks.choice:
            ends, exists = _logs(between)
            width = jnp.minimum(broad, jnp.ptp(ends) + broad / 4) / 2
            features.append(
                (jnp.linspace(ends[0], ends[1], 4), exists.all(), width, _CHOICE_WEIGHT)
            )
        centres, exists, widths, weights = (
            jnp.concatenate([jnp.broadcast_to(own[i], own[0].shape) for own in features])
            for i in range(4)
        )
        exists |= ~exists.any()
        first = jnp.argmax(exists)
        centres, widths, weights = (
            jnp.where(exists, x, x[first]) for x in (centres, widths, weights)
        )

        reach = _reach(market, life, deviation)
        low, high = centres.min() - reach - drift, centres.max() + reach + drift
        low = jnp.where(drifts, jnp.log(spot) - reach - _dividends(market, life, spot), low)
        high = jnp.where(drifts, jnp.log(spot) + reach, high)
        near = centres[:, None] + widths[:, None] * np.sinh(np.linspace(-7, 7, 25))
        places = jnp.sort(jnp.clip(jnp.append(jnp.linspace(low, high, 97), near), low, high))

        density = _density(abs(places - centres[:, None]), widths, weights, deviation, drift)
        density = jnp.where(drifts, 1.0, density)
        counts = jnp.cumsum(jnp.diff(places, prepend=low) * (density + jnp.roll(density, 1)) / 2)
        is_level &= levels_on_edges(clocks) > 0
        if program.has_choices:  # A right keeps its kink, which is then best on an edge too.
            kink, exists = _logs(kinks[:1] if marks.watched is None else marks.bends[:1])
            gaps = jnp.interp(frozen(levels), places, counts) - jnp.interp(
                frozen(kink), places, counts
            )
            exists &= ~jnp.any(is_level & (abs(gaps) < _LEAST_GAP))
            levels, is_level = jnp.append(levels, kink), jnp.append(is_level, exists)
        return cls(places, counts, levels, is_level & ~drifts, drifts)

    def with_levels_of(self, clock: Clock) -> Self:
        """With the levels of its first clock moved a little, to those of this one."""
        levels = _logs(jnp.concatenate([levels_of(x) for x in clock.watch.barriers]))[0]
        return self._replace(levels=self.levels.at[: len(levels)].set(levels))

    def mesh(self, elements: int, degree: int, share: Real) -> Elements:
        """Between each two levels, this `share` of the elements. The rest lie past the ends.

        Edges follow their levels as those move, and nothing else, so derivatives do not saw.
        """
        counts = self.counts * elements / self.counts[-1]
        order = jnp.argsort(jnp.where(self.is_edge, frozen(self.levels), np.inf))
        levels, is_edge = self.levels[order], self.is_edge[order]
        at = jnp.where(is_edge, jnp.interp(frozen(levels), self.places, counts), elements)
        narrow = _NARROW * elements / self.counts[-1]
        whole = jnp.hstack([0, _own_edges(at, is_edge, elements, narrow), elements])
        ends = jnp.cumsum(jnp.round(share * jnp.diff(whole) - 0.1))
        edge, used = ends[:-1], ends[-1]
        index = np.arange(elements + 1) - (elements - used) // 2
        pinned = jnp.interp(index, jnp.append(0.0, ends), jnp.hstack([0.0, at, elements]))
        logs = jnp.interp(pinned, counts, self.places)
        past = index - jnp.clip(index, 0, used)
        logs += past * jnp.minimum(jnp.ptp(self.places) / 8, _WIDEST)
        # The last of any levels that share an edge has it exactly.
        is_own = (index[:, None] == edge) & is_edge & (jnp.diff(edge, append=np.inf) > 0)
        logs = jnp.where(is_own.any(1), is_own @ frozen(levels), logs)
        return Elements(jnp.exp(logs + is_own @ motion(levels)), degree)


def _own_edges(at: jax.Array, is_edge: jax.Array, elements: int, narrow: jax.Array) -> jax.Array:
    """An inner edge for each distinct level, near where it is `at`. The others get the last.

    A gap that is not `narrow` gets two elements, so that a rougher mesh shows their error.
    """
    gaps = jnp.diff(at, prepend=-1.0)
    is_new = is_edge & (gaps > 1e-4)
    wanted = is_new * (1 + (gaps > narrow))
    has_enough = wanted.sum() + 2 <= elements
    rank, last = jnp.cumsum(jnp.where(has_enough, wanted, is_new)), 1 + has_enough
    nearest = jnp.floor(at + 0.501)  # A mesh that is symmetric would leave a half to round-off.
    free = jnp.where(is_new, jnp.clip(nearest - rank, 0, elements - last - rank.max(initial=0)), 0)
    return jnp.where(is_edge, rank + (jax.lax.cummax(free) if len(at) else free), elements)


def _density(
    distances: jax.Array, widths: jax.Array, weights: jax.Array, deviation: Real, drift: Real
) -> jax.Array:
    """Elements per log price, at places that lie at these `distances` from each feature."""
    widths, nearest = widths[:, None], distances.min(0)
    # A kink that the drift has carried this far has spread only by the root of the time.
    spread = jnp.minimum(distances, 2 * deviation * jnp.sqrt(distances / (drift + 1e-300)))
    graded = jnp.max(weights[:, None] / jnp.hypot(widths, spread), 0)
    tail = jnp.where(widths < _WIDEST, distances, np.inf).min(0) - _BULK_REACH * deviation - drift
    bulk = 1 / jnp.hypot(_WIDTH_IN_THE_BULK * deviation, jnp.maximum(tail, 0.0))
    least = 1 / _WIDEST / (1 + (nearest / 8) ** 2)
    # A value that is smooth in the log price bends once more in the price.
    in_logs = 1 / (1 + (nearest / (2 * deviation)) ** 4)
    return jnp.maximum(jnp.maximum(graded, bulk), least) + in_logs


def _logs(prices: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Their logarithms, and which of them are within reach of any price."""
    exists = (prices > 1e-30) & (prices < 1e30)
    return jnp.log(jnp.where(exists, prices, 1.0)), exists


def _spanned(span: jax.Array | None, market: Any, life: jax.Array) -> jax.Array:
    """With the price that the dividends would take all of."""
    span = jnp.zeros(0) if span is None else span
    if market.dividends is None:
        return span
    return jnp.append(span, market.growth_and_paid(life)[1])


def _dividends(market: Any, life: jax.Array, spot: jax.Array) -> Real:
    """How far they take the log price down."""
    if market.dividends is None:
        return 0.0
    growth, paid = market.growth_and_paid(life)
    left = jnp.maximum(1 - paid / spot, 1e-3)
    return market.carry(life) - jnp.log(growth * left)


def _width(market: Any, life: jax.Array, deviation: jax.Array, time: jax.Array) -> jax.Array:
    """That of the peak of the log price's law after `time`: the deviation, if the law is normal."""
    normal = deviation * jnp.sqrt(time / life)
    if market.is_diffusion:
        return normal
    decay = -market.log_characteristic(np.exp(_LOG_FREQUENCIES) + 0j, time).real
    rising = jax.lax.cummax(jnp.log(jnp.maximum(decay, 1e-300)))
    width = jnp.exp(-jnp.interp(np.log(0.5), rising, _LOG_FREQUENCIES))
    # A variance lingers near zero, where values bend more sharply.
    width = width if market.variance_process is None else width / 2
    return jnp.maximum(width, normal * jnp.clip(time / life, 0.05, 0.3))


def _reach(market: Any, life: jax.Array, deviation: jax.Array) -> jax.Array:
    """How far the price may come from, its carry aside."""
    if market.has_local_vol or market.variance_process is not None:
        highest = _steadied(0.75 * market.highest_vol * jnp.sqrt(life), market)
        deviation = jnp.maximum(deviation, highest)
    reach = _REACH * deviation + deviation**2 / 2
    if market.has_jumps:
        reach += jnp.minimum(2.5, 300 * deviation)
    if market.dividends is not None:
        growth, _ = market.growth_and_paid(life)
        reach += market.carry(life) - jnp.log(growth)
    return jnp.minimum(reach, _MOST_REACH)
