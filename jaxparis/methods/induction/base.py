"""What the methods share that roll a program back. They differ only in their resolutions."""

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.triggers import ParAsian
from jaxparis.execution import tuning
from jaxparis.execution.batching import each
from jaxparis.execution.tiles import Kernel, in_tiles
from jaxparis.methods import without_noise
from jaxparis.methods.base import Estimate, Method, check_size
from jaxparis.methods.induction import sharing
from jaxparis.methods.induction.anchors import between_anchors
from jaxparis.methods.induction.merging import is_corrected
from jaxparis.methods.induction.mesh import MOST_DRIFT, is_deterministic
from jaxparis.methods.induction.refinement import Estimates, odds, solved
from jaxparis.methods.induction.sizes import (
    USUAL_FIXINGS,
    USUAL_STATES,
    ClockSize,
    Sizes,
    fits,
    is_on_fixings,
    levels_on_edges,
    size_of_fixings,
    sizes_of_latching_clocks,
    sizes_of_running_clocks,
)
from jaxparis.methods.induction.spots import map_over_tile, map_sharing_spots
from jaxparis.methods.induction.windows import as_hits
from jaxparis.methods.sensitivities import ALL_GREEKS, DEFAULT_GREEKS
from jaxparis.numerics.pytree import FloatsOr, Number, batch_shape, number, static
from jaxparis.numerics.static_sizes import rounded_up

MOST_FIXINGS, MOST_STATES = 2**16, 2**12
_MOST_NODES, _MOST_NODES_WITH_VARIANCE = 1024, 192
_MOST_VALUES = 2**25
_MORE_NODES_FOR_A_GRID = 1.27
"""On the usual nodes a corner of most grids would miss its accuracy, and cost a second solve."""


class Induction(Method):
    """A subclass declares `fixings`, `states`, `nodes` and `hits`, and gives its `resolution`.

    The fields here are no settings of a user's. They record what was read off the inputs.
    """

    clock_sizes: tuple[ClockSize, ...] | None = static(default=None, kw_only=True)
    refinements: int = static(default=0, kw_only=True)
    """How often the resolution has been raised, after a result that missed its tolerance."""
    is_noisy: bool = static(default=False, kw_only=True)
    """Whether no contract of the batch is deterministic, so that case need not be compiled."""
    has_lanes: bool = static(default=False, kw_only=True)
    """Whether several payoffs or windows share each solve."""
    in_a_row: bool = static(default=False, kw_only=True)
    anchors: int = static(default=0, kw_only=True)
    """The spots whose local vols serve all the others, or 0 if each has its own."""
    asked: FloatsOr[None] = number(default=None, axes=1, kw_only=True)
    """A flag for each of `ALL_GREEKS`. Only those that are set take solves."""

    tolerance: ClassVar[float] = 2.5e-4
    book_sizes: ClassVar[tuple[int, ...]] = (4,)
    book_states: ClassVar[tuple[int, ...]] = (USUAL_STATES // 2, USUAL_STATES)

    if TYPE_CHECKING:  # Each method declares these fields where its signature has them.

        @property
        def fixings(self) -> int | None: ...
        @property
        def states(self) -> int | None: ...
        @property
        def nodes(self) -> int | None: ...
        @property
        def hits(self) -> tuple[int, ...] | None: ...

    def check_structure(self) -> None:
        for name, least, most in (
            ("fixings", 1, MOST_FIXINGS),
            ("states", 1, MOST_STATES),
            ("nodes", 32, 2**18),
            ("refinements", 0, 3),
        ):
            if getattr(self, name) is not None:
                check_size(self, name, least, most)
        vars(self)["hits"] = as_hits(self.hits, self.name)

    def resolution(self, terms: Any, market: Any) -> Sizes:
        """The usual sizes for this structure, without those of its clocks."""
        raise NotImplementedError

    def sizes(self, terms: Any, market: Any) -> Sizes:
        """Those of a method that is `sized`."""
        usual, has_variance = self.resolution(terms, market), market.variance_process is not None
        more = (1.4 if has_variance else 2) ** self.refinements
        most = _MOST_NODES_WITH_VARIANCE if has_variance else _MOST_NODES
        nodes = min(more * (self.nodes or usual.nodes - 1), most)
        barriers = sum(len(clock.watch.barriers) for clock in terms.clocks)
        fewest = 2 * barriers + (7 if terms.program(market).has_choices else 2)
        scheduled = max(levels_on_edges(terms.clocks) - barriers, 0)
        is_total = any(isinstance(clock.watch.clock, ParAsian) for clock in terms.clocks)
        return usual._replace(
            elements=max(round(nodes / usual.degree), fewest) + scheduled,
            steps=round(more * usual.steps),
            clock_steps=round(more * usual.clock_steps) * (1 + is_total),
            variances=round(more * usual.variances) if has_variance else 1,
            paths=4**self.refinements * usual.paths,
            rate_bump=usual.rate_bump / 4**self.refinements,
            fixings=self.fixings or 0,
            clock_sizes=(self.clock_sizes or ())[: len(terms.clocks)]
            if is_on_fixings(terms.clocks)
            else (),
            in_a_row=self.in_a_row,
        )

    def sized(self, terms: Any, market: Any) -> Self:
        method, clocks = self, terms.clocks
        if is_on_fixings(clocks):
            fixings, count = size_of_fixings(self, terms, MOST_FIXINGS)
            if clocks[0].latches:
                clock_sizes = sizes_of_latching_clocks(self, clocks, count, MOST_STATES)
                method = self.altered(states=clock_sizes[0].states)
            else:
                clock_sizes = sizes_of_running_clocks(self, clocks, MOST_STATES)
            hits = tuple(sorted({m for size in clock_sizes for m in size.hits}))
            method = method.altered(
                fixings=fixings, clock_sizes=clock_sizes, hits=self.hits or hits or None
            )
        sizes = method.sizes(terms, market)
        states, nodes = method.states or sizes.clock_steps, sizes.nodes * sizes.variances
        if states * nodes > _MOST_VALUES:
            raise ValueError(
                f"{self.name} would need {states:,} states on {nodes:,} nodes, past its limit of "
                f"{_MOST_VALUES:,} values: use MonteCarlo"
            )
        tuning.check_fits(self.name, bytes_each=_bytes_of(nodes, states))
        return method

    def narrowed(self, terms: Any, market: Any) -> Self:
        return self.altered(
            is_noisy=sharing.drifts_less(terms, market, MOST_DRIFT),
            anchors=0 if self.refinements else sharing.anchors_for(terms, market),
        )

    def tiled(self, kernel: Kernel, terms: Any, market: Any) -> Any:
        leg = terms.hardest_leg
        sizes, method = self.sizes(leg, market), self.narrowed(leg, market)
        groups, tile, in_a_row = sharing.plan(
            terms, market, sizes, method.shares_spots(leg, market)
        )
        method = method.altered(in_a_row=in_a_row, has_lanes=max(tile[1:3]) > 1)
        if sizes.clock_sizes and not is_corrected(sizes, leg.clocks):  # Spare fixings are free.
            method = method.altered(fixings=max(sizes.fixings, USUAL_FIXINGS))
        if in_a_row:
            states = rounded_up(sizes.clock_sizes[0].states, USUAL_STATES)
            method = method.altered(states=states, clock_sizes=(ClockSize(states),))
            if tile[2] > 1 and sizes.variances == 1 and not (self.nodes or self.refinements):
                method = method.altered(nodes=round(_MORE_NODES_FOR_A_GRID * sizes.nodes))

        def one(terms: Any, market: Any) -> Any:
            spots = np.broadcast_to(market.spot, (tile[0], 1, 1, tile[3]))
            return kernel(method, terms, market.altered(spot=spots))

        return in_tiles(one, terms, market, groups=groups, tile=tile, fills=tile[0] > 1)

    def refined(self, terms: Any, market: Any, names: tuple[str, ...]) -> Self | None:
        # At a boundary of exercise gamma jumps, however fine the mesh.
        may_jump = bool(names) and terms.program(market).has_choices
        is_slow = market.variance_process is not None or (bool(names) and market.has_local_vol)
        most = 1 if may_jump or is_slow else 2
        if self.nodes is not None or self.refinements >= most:
            return None
        return self.altered(refinements=self.refinements + 1)

    def book_settings(self) -> list[Self]:
        if (self.fixings, self.states) != (None, None):
            return [self]
        usual = self.altered(fixings=USUAL_FIXINGS)
        return [*(usual.altered(states=x) for x in self.book_states), usual, self]

    def compiles_quickly(self, size: int) -> bool:
        return True

    def greeks_with(self, terms: Any, market: Any, names: tuple[str, ...]) -> tuple[str, ...]:
        return (*DEFAULT_GREEKS, *names)

    def asking(self, names: tuple[str, ...]) -> Self:
        return self.altered(asked=np.isin(ALL_GREEKS, names).astype(float))

    def shares_spots(self, terms: Any, market: Any) -> bool:
        """Whether one solve serves every spot, or a few do."""
        return terms.is_linear_far_out and (self.anchors > 0 or not market.has_surface)

    def shares_strikes(self, terms: Any) -> bool:
        return isinstance(terms, Terms) and not terms.american

    def parts(self, terms: Any, market: Any) -> tuple[int, ...]:
        sizes, shares_spots = self.sizes(terms, market), self.shares_spots(terms, market)
        solves = sharing.plan(terms, market, sizes, shares_spots).groups[0]
        return tuple(n if i in solves else 1 for i, n in enumerate(batch_shape(terms, market)))

    def estimate(self, terms: Any, market: Any) -> Estimate:
        return self.greeks(terms, market, ())[0]

    def greeks(
        self, terms: Any, market: Any, names: tuple[str, ...]
    ) -> tuple[Estimate, dict[str, Number], dict[str, Number]]:
        shared, sizes = self.shares_spots(terms, market), self.sizes(terms, market)
        solve = (
            _solved_unless_deterministic
            if _has_deterministic_value(terms) and not self.is_noisy
            else solved
        )
        kernel = functools.partial(solve, sizes=sizes, names=names, shared=shared, asked=self.asked)
        if shared and self.anchors:
            kernel = functools.partial(between_anchors, kernel, self.anchors)
        # Over many contracts, reverse mode solves each again rather than keep them all.
        is_many = math.prod(batch_shape(terms, market, without=("spot",) * shared)) > 1
        over: Callable[..., Any] = map_sharing_spots
        if self.has_lanes:
            lanes = math.prod(batch_shape(terms, market)[1:3])
            size = _bytes_of(sizes.nodes * sizes.variances, self.states or sizes.clock_steps)
            width = tuning.width(on_cpu=1, bytes_each=lambda: lanes * size)
            over = functools.partial(map_over_tile, width=width)
        figures, errors, does_fit = over(
            jax.checkpoint(kernel) if is_many else kernel, terms, market, shared
        )
        return Estimate(figures.pop("price"), errors.pop("price"), does_fit), figures, errors

    def odds(self, terms: Any, market: Any, names: tuple[str, ...]) -> dict[str, jax.Array]:
        """These of `events.Values`, for a batch of valid inputs. Runs inside `jit`."""
        sizes = self.sizes(terms, market)

        def one(terms: Any, market: Any) -> dict[str, jax.Array]:
            terms, market = jax.tree.map(jnp.asarray, (terms, market))
            return odds(terms, market, market.spot[None], sizes, names)

        return each(one, terms, market)


def _bytes_of(nodes: int, states: int) -> int:
    """About what one solve takes."""
    return 100 * nodes * (nodes + states)


def _has_deterministic_value(terms: Any) -> bool:
    """Whether its path without noise has a value of its own. Any other takes a very narrow mesh."""
    return isinstance(terms, Terms) and terms.rebate_payoff is None


def _solved_unless_deterministic(
    terms: Terms,
    market: Any,
    spots: jax.Array,
    *bends: jax.Array,
    sizes: Sizes,
    names: tuple[str, ...],
    **others: Any,
) -> Estimates:
    def deterministic() -> Estimates:
        found = without_noise.figures(terms, market, spots, names, sizes.fixings)
        return Estimates(*found, jnp.full(spots.shape, fits(terms.clocks, terms.maturity, sizes)))

    solve = functools.partial(
        solved, terms, market, spots, *bends, sizes=sizes, names=names, **others
    )
    return jax.lax.cond(is_deterministic(terms.program(market)), deterministic, solve)
