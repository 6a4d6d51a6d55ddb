"""Section 5: a callable convertible bond's program, rolled back on the trinomial tree.

Each node carries the value and, if the credit model needs it, `Values.equity`. As the discount rate
differs from node to node, and the holder may convert, no fixed weights can stand for an excursion.
Each is rolled back on its own partial tree instead, as in Figure 5.

Values have the axes (state, 1, 1, price), as the program's events expect.
"""

import functools
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.program import Event, Moment, Program, has_chooser
from jaxparis.contracts.schedules import INSTANT, ROUND_OFF
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Estimate
from jaxparis.methods.induction.choices import all_or_none, share_of_cell
from jaxparis.methods.induction.events import Occasion, Values, before
from jaxparis.methods.induction.layout import credit_for, dividend
from jaxparis.methods.papers.avellaneda_wu.bond_tree import BondTree
from jaxparis.methods.papers.avellaneda_wu.lattice import Branches
from jaxparis.methods.papers.avellaneda_wu.partial_trees import ClockLayer, PartialTrees, dates_of
from jaxparis.numerics.loops import repeat, when
from jaxparis.numerics.perturbation import frozen
from jaxparis.numerics.pytree import Real
from jaxparis.numerics.stencil import cubic_between

LEAST_STEPS = 16

_Progress: TypeAlias = tuple[jax.Array, Values]
"""The index of a time, and the values then."""

_BLOCK = 16
"""So many steps are prepared together: a CPU pays for each small operation in a loop."""
_IN_CELL = (np.arange(8) - 3.5) / 8
"""A date's events are averaged over these points of each cell, to avoid a saw-tooth error."""


def bond_on_tree(bond: ConvertibleBond, market: BlackScholes, steps: int) -> Estimate:
    """One bond. The error is the change from a tree with a third of the steps."""
    market = market.localized()
    rollback = _Rollback(bond.program(market), steps)
    value, tree = rollback.price(), rollback.tree
    rough = _Rollback(frozen(bond).program(frozen(market)), steps // 3).price()
    floor = 0.05 * bond.scale(market.spot) * tree.deviation / steps
    return Estimate(value, abs(value - rough) + floor, tree.fits)


class _Layer(NamedTuple):
    """Every number in a step that does not depend on the values."""

    branches: Branches
    earned: jax.Array
    face: jax.Array
    parity: jax.Array
    rights: Occasion
    clock_layer: ClockLayer | None

    @property
    def holds(self) -> Real:
        return True if self.clock_layer is None else self.clock_layer.holds

    def joined(self, values: Values) -> Values:
        return values if self.clock_layer is None else self.clock_layer.joined(values)


class _Rollback:
    """A program with at most one clock, which is continuous, on a tree of about so many `steps`."""

    def __init__(self, program: Program, steps: int) -> None:
        self.program, self.market, self.credit = program, program.market, credit_for(program)
        watch, spot = program.clocks[0].watch if program.clocks else None, self.market.spot
        self.tree = BondTree.of(
            program, steps, jnp.zeros(0) if watch is None else dates_of(watch, spot)
        )
        self.clock = None if watch is None else PartialTrees(watch, spot, self.tree)

    def price(self) -> jax.Array:
        zeros = jnp.zeros((1 if self.clock is None else self.clock.size, 1, 1, len(self.tree.logs)))
        last = self.tree.dates[-1], Values(zeros, zeros if self.credit.has_equity else None)
        most = len(self.tree.times) // _BLOCK + len(self.tree.dates)
        first = repeat(self._block, last, until=lambda x: x[0] <= 0, most=most, recomputes=True)
        return self._today(first[1])

    def _block(self, progress: _Progress) -> _Progress:
        """Back through any date, and then through steps as far as the date before."""
        (end, values), dates = progress, self.tree.dates
        start = jnp.maximum(end - _BLOCK, jnp.max(dates * (dates < end)))
        steps = jax.vmap(self._prepared)(jnp.minimum(start + np.arange(_BLOCK), end - 1))
        last = jax.tree.map(lambda x: x[-1], steps)
        on_date = functools.partial(self._before_date, self.tree.times[end], last)

        def take(progress: _Progress) -> _Progress:
            step = jax.tree.map(lambda x: x[progress[0] - 1 - start], steps)
            return progress[0] - 1, self._before_step(progress[1], step)

        progress = end, when(jnp.any(dates == end), on_date, values)
        return repeat(take, progress, until=lambda x: x[0] <= start, most=_BLOCK)

    def _prepared(self, number: jax.Array) -> _Layer:
        program, start, end = self.program, self.tree.times[number], self.tree.times[number + 1]
        prices, branches = self.tree.prices(program, start), self.tree.branches(program, start, end)
        now = Moment.at(start, prices)._replace(
            reaches=functools.partial(_reaches, prices, branches.up)
        )
        face, parity = (self.market.risky_discount(end) * x for x in program.claims(now))
        # A forced ending at a level corrects the step's own branches (see `_reaches`), so it goes
        # last in the list, and is rolled back before any party's choice.
        rights = sorted(program.rights(now), key=has_chooser, reverse=True)
        return _Layer(
            branches=branches,
            earned=jnp.expm1(self.credit.exposure(end) - self.credit.exposure(start)),
            face=face,
            parity=parity,
            rights=self._occasion(rights, start),
            clock_layer=None
            if self.clock is None
            else self.clock.clock_layer(number, prices, start),
        )

    def _occasion(self, events: list[Event], time: Real) -> Occasion:
        return Occasion(events, time, self.market.risky_discount(time), {}, [None] * len(events))

    def _before(
        self, values: Values, occasion: Occasion, holds: Real, at_nodes: bool = False
    ) -> Values:
        """The values before an occasion. Events that need the clock have the chance `holds`."""
        events = [
            x if x.clock is None else x.altered(chance=x.chance * holds, clock=None)
            for x in occasion.events
        ]
        occasion = occasion._replace(events=events)
        shares = share_of_cell if at_nodes else all_or_none
        return before(values, occasion, self.credit, None, shares=shares)

    def _before_step(self, values: Values, step: _Layer) -> Values:
        """One step back: equation (6), then the credit model's term, then the parties' rights."""

        def mean(x: jax.Array) -> jax.Array:
            lower = jnp.concatenate([x[..., :1], x[..., :-1]], -1)
            upper = jnp.concatenate([x[..., 1:], x[..., -1:]], -1)
            return x + step.branches.down * (lower - x) + step.branches.up * (upper - x)

        def back(values: Values) -> Values:
            value, equity = jax.tree.map(mean, values[:2])
            return Values(*self.credit.earn(step.earned, value, equity, step.face, step.parity))

        values = back(values) if step.clock_layer is None else step.clock_layer.before(values, back)
        return step.joined(self._before(values, step.rights, step.holds, at_nodes=True))

    def _before_date(self, time: jax.Array, step: _Layer, values: Values) -> Values:
        """The values an instant before the date that ends a `step`."""
        program = self.program
        nodes, earlier = (self.tree.prices(program, t) for t in (time, time - INSTANT))
        dropped = dividend(program, time, jnp.ones(1))[0]
        points = (earlier[:, None] + jnp.asarray(jnp.gradient(earlier))[:, None] * _IN_CELL).ravel()

        def read(prices: jax.Array) -> Values:
            within = jnp.clip(dropped(prices), nodes[0], nodes[-1])
            cubics = jax.vmap(cubic_between, (None, None, 0), -1)
            return jax.tree.map(lambda x: cubics(nodes, x, within), values)

        holds = jnp.repeat(step.holds * jnp.ones_like(nodes), len(_IN_CELL), -1)
        after = read(points)
        events = program.on_date(Moment.at(time, jnp.maximum(dropped(points), 0.0)))
        found = self._before(after, self._occasion(events, time), holds)
        events = program.rights(Moment.at(time - INSTANT, points))
        found = self._before(found, self._occasion(events, time - INSTANT), holds)

        def changed(at_nodes: jax.Array, found: jax.Array, after: jax.Array) -> jax.Array:
            return at_nodes + (found - after).reshape(*at_nodes.shape, -1).mean(-1)

        return step.joined(jax.tree.map(changed, read(earlier), found, after))

    def _today(self, values: Values) -> jax.Array:
        """The value at the spot before today's events, read by a cubic that crosses no kink."""
        program, clock, spot = self.program, self.clock, self.market.spot
        state, holds = (0, True) if clock is None else (clock.today, clock.holds_today)
        kinks = []  # Each level, and whether the spot counts as above it.

        def reaches(level: Real) -> jax.Array:
            kinks.append((jnp.where(holds, level, np.inf), holds & (spot >= level)))
            return spot >= level

        now = Moment(0.0, spot, 1.0, reaches, reaches)
        events = [*program.on_date(now), *program.rights(now)]
        if clock is not None:
            kinks += [(b.level_at(), b.beyond(spot) == (b.side > 0)) for b in clock.watch.barriers]
        low, high = jnp.zeros(()), jnp.full((), np.inf)
        for level, is_above in kinks:
            low = jnp.maximum(low, jnp.where(is_above, level * (1 - ROUND_OFF), 0.0))
            high = jnp.minimum(high, jnp.where(is_above, np.inf, level * (1 + ROUND_OFF)))
        nodes = jnp.exp(self.tree.logs)
        held = jax.tree.map(lambda x: cubic_between(nodes, x[state, 0, 0], spot, low, high), values)
        return self._before(held, self._occasion(events, 0.0), holds).value


def _reaches(prices: jax.Array, up: jax.Array, level: Real) -> jax.Array:
    """Each node's weight in being at or above a `level` that lies between nodes.

    It is 1 from the level up. The node just below gets the weight that acts as if its `up` branch
    ended on the level, for a value that is linear there.
    """
    upper = jnp.append(prices[1:], prices[-1])
    is_under = (prices < level) & (level <= upper)
    gap = jnp.where(is_under, upper - prices, 1.0)
    part = (jnp.where(is_under, level, prices + 1) - prices) / gap
    return jnp.where(prices >= level, 1.0, up * (1 - part) / (part + up * (1 - part)))
