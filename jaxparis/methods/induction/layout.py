"""What all the solves of one contract share, and the resolution of each."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.program import DIVIDENDS_A_YEAR, Clock, Program
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.markets.base import integral
from jaxparis.markets.credit import BondCredit, credit_of
from jaxparis.markets.curves import RateCurve, VolCurve
from jaxparis.markets.generator import VarianceAxis
from jaxparis.methods.induction.continuous import NO_TIME, ContinuousStates, Pace
from jaxparis.methods.induction.mesh import MOST_DRIFT, Grading, deviation_of
from jaxparis.methods.induction.short_windows import ShortWindow
from jaxparis.methods.induction.sizes import Sizes, is_on_fixings
from jaxparis.methods.induction.states import FixingStates, States
from jaxparis.methods.induction.timeline import BLOCK, Ticks, Timeline
from jaxparis.numerics.chebyshev import chebyshev
from jaxparis.numerics.elements import Elements
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Real

FIXED_MESH_DRIFT = 8.0
"""In deviations over the life. Under this much drift, no mesh moves with the forward."""

_FEWER_ELEMENTS, _FEWER_VARIANCES = 0.78, 3
_MOST_TICKS, _MOST_TICKS_WITH_VARIANCE = 16_384, 2048
_FEW_TICKS = 40
"""With so few ticks, or with a variance, steps of half a period cost less than new matrices."""
_FEWEST_STEPS = 16
"""For a clock without ticks. An amount that changes in time is dated only within a step."""
_LOCAL_VOL_PERIODS = 12
"""The periods over which a local vol is averaged, for each 128 of the longer steps."""


class Resolution(NamedTuple):
    """Whether a solve takes the longer steps, and whether the rougher mesh."""

    has_long_steps: Real
    has_rough_mesh: Real


def credit_for(program: Program) -> BondCredit:
    return credit_of(program.market.credit if program.bears_credit else None)


def growth(program: Program, time: Real) -> jax.Array:
    """That of the log forward price, before default and dated dividends."""
    return program.market.carry(time) + credit_for(program).compensation(time)


def carry(program: Program, prices: jax.Array, start: Real, end: Real) -> jax.Array:
    """The growth of the log forward a year, as the program sees it at these prices."""
    rate = (growth(program, end) - growth(program, start)) / (end - start)
    if (cap := program.dividend_cap) is None:
        return rate
    payout = program.market.dividend_yield
    paid = (integral(payout, end) - integral(payout, start)) / (end - start)
    return rate + jnp.maximum(paid - DIVIDENDS_A_YEAR * cap / prices, 0.0)


def dividend(
    program: Program, time: jax.Array, scales: jax.Array
) -> tuple[Callable[[jax.Array], jax.Array], ...]:
    """The prices after any dividend at `time` from those before, and back, at each scale."""
    if (dividends := program.market.dividends) is None:
        return (lambda prices: prices), (lambda prices: prices)
    is_due = abs(dividends.times - time) <= ROUND_OFF
    cash, proportion = (is_due @ x for x in dividends.amounts())
    cap = np.inf if program.dividend_cap is None else program.dividend_cap
    if len(scales) > 1:
        cash = cash / scales[:, None]

    def undropped(prices: jax.Array) -> jax.Array:
        prices = jnp.minimum(prices, 1e100)
        return jnp.minimum((prices + cash) / (1 - proportion), prices + cap)

    return (lambda prices: prices - jnp.minimum(prices * proportion + cash, cap)), undropped


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Layout:
    """Read off the inputs once, so that the solves for the Greeks differ only by their bumps."""

    sizes: Sizes = dataclasses.field(metadata={"static": True})
    grading: Grading
    pace: Pace | None
    short: ShortWindow | None
    process: object
    life: jax.Array
    scales: jax.Array

    @classmethod
    def of(
        cls,
        program: Program,
        sizes: Sizes,
        spot: jax.Array,
        shared: bool,
        bends: jax.Array | None = None,
    ) -> Self:
        """If several programs share it, they give all their `bends`."""
        clocks, deviation = program.clocks, deviation_of(program)
        life = jnp.maximum(frozen(program.maturity), NO_TIME)
        pace, short, shortest, most_drift = None, None, life, jnp.asarray(FIXED_MESH_DRIFT)
        if is_on_fixings(clocks):
            ticks = frozen(Ticks.of(clocks[0].watch, life))
            shortest = _shortest_period(ticks, life)
            if program.has_choices:  # A right would clip any ripples that a fixing leaves.
                shortest = jnp.minimum(shortest, life / sizes.steps)
            most_drift = jnp.maximum(6 * jnp.sqrt(1.0 * ticks.count), most_drift)
        elif clocks:
            steps, most = sizes.clock_steps // 2, _most_ticks(program)
            pace = Pace.of(clocks[0], program.maturity, steps, most)
            short = pace.short_window(program)
            left = jnp.where(pace.runs, clocks[0].watch.clock.time_left(True) / 8, life)
            shortest = frozen(jnp.clip(left, 1e-8 * life, life / jnp.maximum(pace.ticks, 64)))
            clocks = clocks if short is None else (short.moved(clocks[0]),)
            most_drift = jnp.asarray(MOST_DRIFT)
        elif (decay := program.decay) is not None:
            clocks = (Clock("decay", decay.watch),)
            shortest = frozen(jnp.clip(1 / (decay.rate + 1e-300), 1e-8 * life, life / 64))
            most_drift = jnp.asarray(MOST_DRIFT)
        grading = Grading.of(
            program,
            clocks,
            spot,
            degree=sizes.degree,
            drift=frozen(abs(growth(program, life * np.linspace(0, 1, 9))).max()),
            shortest=shortest,
            step=life / max(sizes.steps // 4, 1),
            most_drift=most_drift,
            follows_spot=not shared,
            bends=bends,
        )
        scales = jnp.ones(1)
        if sizes.scales > 1:
            scales = (
                jnp.minimum(program.least_scale(deviation), 1 - 1e-9) ** chebyshev(sizes.scales)[0]
            )
        return cls(sizes, grading, pace, short, program.market.variance_process, life, scales)

    def following(self, program: Program, resolution: Resolution) -> Self:
        """For one solve, whose `program` may be bumped: a short window's touch moves with it."""
        if self.pace is None or self.short is None:
            return self
        short: Any = self.pace.short_window(program, is_doubted=resolution.has_rough_mesh)
        grading = self.grading.with_levels_of(short.moved(program.clocks[0]))
        return dataclasses.replace(self, grading=grading, short=short)

    def mesh(self, resolution: Resolution) -> Elements:
        share = jnp.where(resolution.has_rough_mesh, _FEWER_ELEMENTS, 1.0)
        return self.grading.mesh(self.sizes.elements, self.sizes.degree, share)

    def richardson_weight(self) -> Real:
        """Richardson's weight: the error that the shorter steps leave, over their change."""
        if self.pace is None:
            return 1 / 3
        return (
            (2 * self.pace.richardson_weight + 1 / 3) / 3
            if self.sizes.is_first_order
            else self.pace.richardson_weight
        )

    def spacing_of_looks(self, resolution: Resolution) -> Real | None:
        """In years, if rights are pasted."""
        if not self.sizes.looks:
            return None
        longer = 1 + self.sizes.repeats_in_time * resolution.has_long_steps
        return self.life / self.sizes.looks * longer

    def around(self, program: Program, spots: jax.Array) -> jax.Array:
        """The spots, and the prices two and four nodes to each side of them.

        Looks at a right misplace its boundary by a share of a step's deviation: those are added.
        """
        grading, logs = self.grading, jnp.log(frozen(spots))
        count = jnp.interp(logs, grading.places, grading.counts)
        counts = (
            count + np.array([[0], [-2], [2], [-4], [4]]) * grading.counts[-1] / self.sizes.nodes
        )
        near = jnp.interp(counts, grading.counts, grading.places)
        moves = near - near[0]
        if program.has_choices:
            step = deviation_of(program) / self.sizes.steps**0.5
            moves = jnp.vstack([moves, step * np.outer([-1, -0.5, 0.5, 1], np.ones(len(spots)))])
        near = spots * jnp.exp(moves)
        if self.short is None:
            return near
        # Just beyond the barrier of a short window, the Greeks are of quite another size.
        beyond = program.clocks[0].watch.beyond
        return jnp.where(self.short.offsets.any() & beyond(near) & ~beyond(spots), spots, near)

    def axis(self, resolution: Resolution) -> VarianceAxis | None:
        if self.process is None:
            return None
        count = self.sizes.variances
        both = zip(
            chebyshev(count - _FEWER_VARIANCES, _FEWER_VARIANCES), chebyshev(count), strict=True
        )
        points = (jnp.where(resolution.has_rough_mesh, *x) for x in both)
        return VarianceAxis.of(self.process, self.life, *points)  # type: ignore[arg-type]

    def states(self, program: Program, resolution: Resolution) -> States:
        if self.pace is None:
            return (
                FixingStates(program.clocks, self.sizes.clock_sizes, program.maturity)
                if program.clocks
                else States()
            )
        pace = self.pace._replace(
            ticks=self.pace.ticks * jnp.where(resolution.has_long_steps, 1, 2)
        )
        rows = self.sizes.clock_steps // 2 * 2 + 2
        return ContinuousStates(
            program.clocks[0], program.maturity, rows, pace, program.ends_when_latched, self.short
        )

    def timeline(self, program: Program, states: States, resolution: Resolution) -> Timeline:
        sizes, market, ticks = self.sizes, program.market, states.ticks
        finer = jnp.where(resolution.has_long_steps, 1, 2) if sizes.repeats_in_time else 1
        longest = self.life / max(sizes.steps // (4 if sizes.repeats_in_time else 1), 1)
        parts = finer**2 if sizes.is_first_order else finer
        if self.pace is not None:
            has_ticks = self.pace.ticks > 0
            may_split = (self.pace.ticks <= _FEW_TICKS) | (self.process is not None)
            ticks = ticks._replace(most_splits=1.0 + may_split)
            has_steps = program.has_choices or market.has_local_vol
            instant = jnp.minimum(longest, self.life / _FEWEST_STEPS)
            longest = jnp.where(has_ticks, longest / finer if has_steps else np.inf, instant)
            parts = jnp.where(has_ticks, parts // finer, parts)
        elif not sizes.steps:
            longest, parts = jnp.asarray(np.inf), 1
        dates = [program.dates, states.dates]
        if market.dividends is not None:
            dates.append(market.dividends.times)
        if program.has_choices:  # Where a rate steps, a right may begin to pay all at once.
            dates += [x.times[:-1] for x in vars(market).values() if isinstance(x, RateCurve)]
        pieces = finer * self._pieces if market.has_local_vol else None
        return Timeline(
            program.maturity,
            jnp.concatenate(dates),
            ticks,
            _pillars(program),
            longest,
            parts,
            pieces,
        )

    @property
    def _pieces(self) -> int:
        return max(_LOCAL_VOL_PERIODS * self.sizes.steps // 512, 4)

    def most_blocks(self, program: Program, line: Timeline) -> int:
        """A bound for the timeline, in which each date may break the run of equal steps."""
        ticks = self.sizes.fixings if self.pace is None else 2 * _most_ticks(program)
        breaks = 4 * (len(line.dates) + len(line.pillars) + 2)
        if line.ticks.listed is not None:
            breaks += min(len(line.ticks.listed), ticks) + ticks // 2
        if line.pieces is not None:
            breaks += 8 * self._pieces
        return breaks + 2 * (4 * ticks + self.sizes.steps) // BLOCK


def _most_ticks(program: Program) -> int:
    return _MOST_TICKS if program.market.variance_process is None else _MOST_TICKS_WITH_VARIANCE


def _shortest_period(ticks: Ticks, life: jax.Array) -> jax.Array:
    """The time to the first fixing, or a typical one between two, whichever is less."""
    first = jnp.where(ticks.count > 0, ticks.time(jnp.int32(1)), life)
    if ticks.listed is None:
        return jnp.minimum(first, ticks.step)
    gaps = jnp.diff(ticks.listed, append=life)
    return jnp.minimum(first, jnp.min(gaps, where=gaps > ticks.slack, initial=np.inf))


def _pillars(program: Program) -> jax.Array:
    """The times at which the generator changes."""
    nodes = [*vars(program.market).values()]
    if program.bears_credit:
        nodes += vars(credit_for(program)).values()
    times = [x.times[:-1] for x in nodes if isinstance(x, RateCurve | VolCurve)]
    if program.clocks and not is_on_fixings(program.clocks):
        levels = (barrier.level for barrier in program.clocks[0].watch.barriers)
        times += [x.times - 2e-9 for x in levels if hasattr(x, "times")]
    return jnp.concatenate([jnp.zeros(0), *times])
