"""The loop: any program, taken back under any generator. A step is one gather and one product."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.program import End, Event, Jump, Moment, Program, has_chooser
from jaxparis.contracts.schedules import INSTANT, ROUND_OFF
from jaxparis.markets.generator import Generator, brownian_variance
from jaxparis.methods.induction import choices, pasting
from jaxparis.methods.induction.events import Occasion, Values, before, blend
from jaxparis.methods.induction.layout import (
    Layout,
    Resolution,
    carry,
    credit_for,
    dividend,
    growth,
)
from jaxparis.methods.induction.sizes import has_latch
from jaxparis.methods.induction.timeline import BLOCK
from jaxparis.methods.induction.zones import share_beyond
from jaxparis.numerics.autodiff import if_moving
from jaxparis.numerics.chebyshev import lagrange
from jaxparis.numerics.loops import repeat, when
from jaxparis.numerics.matrices import exponential
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Real

OVERSHOOT = 0.5825971579
"""A level that is looked at now and then acts as one so many deviations of a step further off.

Broadie, Glasserman and Kou, "A Continuity Correction for Discrete Barrier Options".
"""


class Progress(NamedTuple):
    """The `values` of a contract that is held on at `time`.

    The `transitions` last worked out are those of one `length`, and perhaps of twice that.
    """

    time: jax.Array
    values: Values
    length: jax.Array
    epochs: jax.Array
    transitions: jax.Array


class _Accrual(NamedTuple):
    """Half a step of credit risk, as `BondCredit.earn` takes it."""

    time: Real
    share: jax.Array
    face: jax.Array
    parity: jax.Array


class _Step(NamedTuple):
    """Every number in a step that does not depend on the values."""

    occasion: Occasion
    fixing: Any
    regions: jax.Array
    length: jax.Array
    accruals: tuple[_Accrual, _Accrual] | None


class Rollback:
    """One program at one resolution. Values have the axes (state, scale, variance, price)."""

    marked: Real = -1.0
    """The date that the odds ask about."""

    def __init__(self, program: Program, layout: Layout, resolution: Resolution) -> None:
        self.program, self.market, self.layout = program, program.market, layout
        self.mesh, self.credit = layout.mesh(resolution), credit_for(program)
        self.resolution = resolution
        self.nodes, self.states = self.mesh.nodes, layout.states(program, resolution)
        self.generator = Generator.of(self.market, self.mesh, layout.axis(resolution))
        self.line = layout.timeline(program, self.states, resolution)
        self.scale = 1.0 if len(layout.scales) == 1 else layout.scales[:, None, None]
        # A continuous clock takes half a period at each end of the life, and whole ones between.
        self.lengths = 1 + (layout.pace is not None and layout.process is None)
        self.has_credit = program.bears_credit and self.market.credit is not None

    def at_maturity(self, odds: tuple[str, ...] = ()) -> Progress:
        axis = self.generator.axis
        variances = 1 if axis is None else len(axis.places)
        zeros = jnp.zeros((self.states.size, len(self.layout.scales), variances, len(self.nodes)))
        values = Values(
            zeros,
            equity=zeros if self.credit.has_equity else None,
            odds=dict.fromkeys(odds, zeros) or None,
            per_tally=None if self.program.tally is None else zeros,
        )
        unused = jnp.zeros((self.lengths, *jax.eval_shape(self.generators, 0.0, 1.0).shape))
        return Progress(self.program.maturity, values, jnp.ones(()), jnp.full(2, -1), unused)

    def back_to(self, progress: Progress, until: Real) -> Progress:
        """The values at the time `until`, once all that happens then is past."""
        return repeat(
            functools.partial(self._block, until=until),
            progress,
            until=lambda progress: progress.time <= until + self.line.ticks.slack,
            most=self.layout.most_blocks(self.program, self.line),
            recomputes=True,
        )

    def shift(self, time: Real) -> jax.Array:
        """The prices at `time`, over the mesh's own."""
        return jnp.exp(jnp.where(self.layout.grading.drifts, growth(self.program, time), 0.0))

    def weight(self, time: Real) -> jax.Array:
        """Today's value of a unit that is owed at `time`."""
        return (self.market.risky_discount if self.has_credit else self.market.discount)(time)

    def above(self, time: Real) -> Callable[[Real], jax.Array]:
        """Each node's share above a level at `time`."""
        return lambda level: self.mesh.above(jnp.minimum(level, 1e100) / self.shift(time))

    def generators(self, start: Real, end: Real) -> jax.Array:
        """The mean over a period, transposed, for each of the states' regions and each scale."""
        prices, drifts = self.nodes * self.shift((start + end) / 2), self.layout.grading.drifts
        own = (growth(self.program, end) - growth(self.program, start)) / (end - start)
        rate = carry(self.program, prices, start, end) - drifts * own

        def matrix(scale: jax.Array) -> jax.Array:
            variance = brownian_variance(self.market, prices * scale, start, end)
            return self.generator.matrix(jnp.maximum(variance, 0.0), rate).T

        matrices = jax.vmap(matrix)(self.layout.scales[: None if self.market.has_local_vol else 1])
        if (decay := self.program.decay) is not None:
            rates = decay.rate * share_beyond(decay.watch, 0.0, self.above((start + end) / 2))
            matrices -= jnp.diag(jnp.tile(rates, matrices.shape[-1] // len(prices)))
        regions = self.states.regions(start, prices) | drifts
        runs_on = jnp.tile(regions, matrices.shape[-1] // len(prices))[:, None, None]
        if self.layout.pace is None or self.program.bears_credit:
            return matrices * runs_on
        # A path that a touch stops within a step is paid then, and earns interest for the rest.
        interest = jnp.log(self.weight(start) / self.weight(end)) / (end - start)
        interest *= (self.layout.pace.ticks == 0) * (1 - self.program.defers_payment)
        return jnp.where(runs_on, matrices, interest * jnp.eye(matrices.shape[-1]))

    def occasion(self, events: list[Event], time: Real) -> Occasion:
        def landing(jump: Jump) -> tuple[jax.Array, jax.Array]:
            logs, price = jnp.log(self.layout.scales), jnp.atleast_3d(jump.price)[:, 0]
            scales = jnp.ones((1, 1, 1))
            if len(logs) > 1:
                scales = lagrange(-logs, -jnp.maximum(jnp.log(jump.scale[:, 0]), logs[-1]))
            return scales, self.mesh.reader(price / self.shift(time))

        landings = [landing(x) if isinstance(x, Jump) else None for x in events]
        holds = self.states.holds(self.line.ticks.at(time)[0])
        latched = (holds[x.name][:, None, None, None] for x in self.program.clocks if x.latches)
        return Occasion(events, time, self.weight(time), holds, landings)._replace(
            is_marked=jnp.abs(time - self.marked) <= ROUND_OFF, has_fired=next(latched, False)
        )

    def accrual(self, now: Moment, start: Real, end: Real) -> _Accrual:
        exposure, middle = self.credit.exposure, (start + end) / 2
        weight = self.market.discount(middle) * jnp.exp(-exposure(end))
        face, parity = self.program.claims(now)
        return _Accrual(
            middle, jnp.expm1(exposure(end) - exposure(start)), weight * face, weight * parity
        )

    def earned(self, values: Values, accrual: _Accrual) -> Values:
        """The values with what the credit model hands back."""
        value, equity = self.credit.earn(accrual.share, *values[:2], accrual.face, accrual.parity)
        odds = values.odds
        if odds is not None and self.credit.defaults:
            fallen = dict.fromkeys(odds, 0.0) | {"life": accrual.time, "default": 1.0}
            odds = blend(odds, accrual.share / (1 + accrual.share), fallen)
        return values._replace(value=value, equity=equity, odds=odds)

    def _block(self, progress: Progress, until: Real) -> Progress:
        time, values = progress.time, progress.values
        block, is_date = self.line.block(time, progress.length, until), self.line.is_date(time)
        start = block.times[-1]

        def transitions(_: jax.Array) -> jax.Array:
            once = exponential(self.generators(start, time) * block.length)
            return jnp.stack([once, once @ once][: self.lengths])

        is_same = (block.epochs == progress.epochs).all() & (not self.market.has_local_vol)
        is_kept = is_same & (
            abs(block.length / progress.length - 1 - np.arange(self.lengths)) < 1e-11
        )
        kept = when(~is_kept.any(), transitions, progress.transitions)
        matrices = [x[jnp.argmax(is_kept)] for x in kept.swapaxes(0, 1)]
        is_plain = ~is_date | (np.arange(BLOCK) > 0)
        steps = jax.vmap(self._prepared, (0, 0, 0, None))(
            block.times[:-1], block.times[1:], is_plain, block.length
        )
        values = when(is_date, functools.partial(self.before_date, time, block.length), values)
        generators = self.generators(start, time)

        def take(state: tuple[jax.Array, Values]) -> tuple[jax.Array, Values]:
            step = jax.tree.map(lambda x: x.at[state[0]].get(mode="promise_in_bounds"), steps)
            return state[0] + 1, self._before_step(state[1], step, matrices, generators)

        first = jnp.int32(0), values
        values = repeat(take, first, until=lambda state: state[0] >= block.count, most=BLOCK)[1]
        length = jnp.where(is_kept.any(), progress.length, block.length)
        return Progress(start, values, length, block.epochs, kept)

    def moment(self, time: Real, step: Real) -> Moment:
        """At the nodes, where rights are looked at every `step`."""

        def reaches(level: Real) -> jax.Array:
            is_open = (level > 0) & (level < np.inf)
            own = jnp.where(is_open, level, 1.0)
            deviation = root(brownian_variance(self.market, own, time, time + step) * step)
            return self.above(time)(
                jnp.where(is_open, own * jnp.exp(-OVERSHOOT * deviation), level)
            )

        return Moment(time, self.nodes * self.shift(time), self.scale, self.above(time), reaches)

    def look(self, time: Real, step: Real) -> pasting.Look | None:
        """That of an `Occasion`, on steps of this length."""
        spacing = self.layout.spacing_of_looks(self.resolution)
        return None if spacing is None else pasting.Look(*self.line.look(time, spacing, step))

    def at_fixing(self, now: Moment) -> list[Event]:
        is_close = self.line.ticks.at(now.time)[1]
        return [x.altered(chance=x.chance * is_close) for x in self.program.at_fixing(now)]

    def rights(self, now: Moment, step: Real) -> list[Event]:
        """A touch is seen at the end of a `step`, and pays the amount of half a step before."""
        rights = self.program.rights(now)
        if not self.states.fires_within_steps or self.program.bears_credit:
            return rights
        due = now._replace(time=jnp.maximum(now.time - step / 2, now.time / 2))
        # The `generators` add the interest on a payment that is not deferred.
        interest = jnp.where(
            self.program.defers_payment, self.weight(due.time) / self.weight(now.time), 1.0
        )
        return [
            late.altered(amount=interest * early.amount)
            if isinstance(early, End) and early.clock and not has_chooser(early)
            else late
            for late, early in zip(rights, self.program.rights(due), strict=True)
        ]

    def events(self, now: Moment, is_open: Real, step: Real, on_date: bool = False) -> Occasion:
        """Those at a close, if this is one, and the rights. A date has its own `at_fixing`."""
        is_close = self.line.ticks.at(now.time)[1]
        events = [x.altered(chance=x.chance * is_close) for x in self.program.at_close(now)]
        first = [] if on_date else self.at_fixing(now)
        events = [
            x.altered(chance=x.chance * is_open) for x in (*first, *events, *self.rights(now, step))
        ]
        occasion = self.occasion(events, now.time)._replace(look=self.look(now.time, step))
        return occasion if self.layout.sizes.is_first_order else occasion._replace(step=step)

    def _prepared(
        self, late: jax.Array, early: jax.Array, is_plain: jax.Array, step: jax.Array
    ) -> _Step:
        now, (close, is_close) = self.moment(late, step), self.line.ticks.at(late)
        accruals, middle = None, (late + early) / 2
        if self.has_credit:
            last = now._replace(time=middle)
            first = last._replace(prices=self.nodes * self.shift(early))
            accruals = self.accrual(last, middle, late), self.accrual(first, early, middle)
        return _Step(
            occasion=self.events(now, is_plain, step),
            fixing=self.states.fixing(late, close, is_close & is_plain, self.above(late)),
            regions=self.states.regions(early, now.prices),
            length=late - early,
            accruals=accruals,
        )

    def _before_step(
        self, values: Values, step: _Step, matrices: list[jax.Array], generators: jax.Array
    ) -> Values:
        def moved(values: jax.Array, by: jax.Array | list[jax.Array]) -> jax.Array:
            return self.states.step(values, lambda x, i: _product(x, by[i]), step.regions)

        def stepped(values: jax.Array) -> jax.Array:
            # One state may take thousands of steps, whose round-off its floor is spared.
            lowest = frozen(values.min((-2, -1), keepdims=True).clip(0))
            floor = lowest if self.states.size == 1 else 0.0
            values = floor + moved(values - floor, matrices)
            # The matrices are those of a length that stands still, and its motion comes on top.
            slope = moved(
                values + if_moving(step.length, moved(values, generators)) / 2, generators
            )
            return values + if_moving(step.length, slope)

        def ticked(values: jax.Array) -> jax.Array:
            return self.states.tick(values, step.fixing)

        def values_at(look: pasting.Look) -> jax.Array:
            return before(after, step.occasion._replace(look=look), self.credit, self.states).value

        after, values = values, before(values, step.occasion, self.credit, self.states)
        if (look := step.occasion.look) is not None and has_latch(self.program.clocks):
            tick = None if self.states.fires_within_steps else ticked
            return Values(
                pasting.between_looks(values_at, values.value, look, step.length, tick, stepped)
            )
        values = jax.tree.map(ticked, values)
        if step.accruals is None:
            return jax.tree.map(stepped, values)
        values = self.earned(values, step.accruals[0])
        return self.earned(jax.tree.map(stepped, values), step.accruals[1])

    def before_date(self, time: jax.Array, step: Real, values: Values) -> Values:
        """The values an instant before the date `time`, from which they go on back by a `step`.

        Here they may jump anywhere. So they are worked out at many points, and projected back.
        """
        program, states = self.program, self.states
        occasion = self.events(self.moment(time, step), time < program.maturity, step, on_date=True)
        values = before(values, occasion._replace(step=None), self.credit, states)

        shift, dropped, undropped = self.shift(time), *dividend(program, time, self.layout.scales)
        breaks = undropped(jnp.hstack([program.breaks(time), 0.0, *states.levels(time)]))
        size = 2 * self.mesh.degree + 4
        pieces = self.mesh.pieces(breaks.ravel() / shift, size)
        points = pieces.points
        prices = jnp.maximum(dropped(points * shift), 1e-12 * points)
        if self.market.dividends is None:
            values = jax.tree.map(pieces.read, values)
        else:
            reader = jnp.swapaxes(self.mesh.reader(prices / shift), -1, -2)
            values = jax.tree.map(lambda x: _product(x, reader), values)

        now = Moment.at(time, prices[:, None] if prices.ndim > 1 else prices, self.scale)
        shares = functools.partial(choices.share_of_pieces, size=size)
        occasion = self.occasion([*self.at_fixing(now), *program.on_date(now)], time)
        values = before(values, occasion, self.credit, states, shares=shares)
        fixing = states.fixing(time, *self.line.ticks.at(time), now.reaches)
        values = jax.tree.map(
            lambda x: states.on_date(states.tick(x, fixing), time, now.prices), values
        )
        if program.has_choices:
            earlier = Moment.at(time - INSTANT, points * shift, self.scale)
            occasion = self.occasion(program.rights(earlier), earlier.time)
            values = before(values, occasion, self.credit, states, shares=shares)
        return jax.tree.map(pieces.projected, values)


def _product(values: jax.Array, matrices: jax.Array) -> jax.Array:
    """`values[state, scale, variance, price]` times one matrix, or one for each scale.

    A matrix acts on the prices, or on the variances and the prices together.
    """
    matrices = matrices.reshape(-1, *matrices.shape[-2:])
    if len(matrices) == 1:
        found = values.reshape(-1, matrices.shape[1]) @ matrices[0]
    else:
        found = jnp.einsum("usm,smn->usn", values.reshape(*values.shape[:2], -1), matrices)
    return found.reshape(*values.shape[:-1], -1)
