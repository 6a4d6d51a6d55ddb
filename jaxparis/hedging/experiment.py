"""One hedging experiment: its dates, its paths, and its contracts along them."""

import functools
import itertools
from collections.abc import Collection
from fractions import Fraction
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.hedging.closes import ObservedPaths
from jaxparis.hedging.figures import ContractPaths, Figures, UnderlyingPaths
from jaxparis.hedging.holdings import Holding
from jaxparis.markets.base import Market
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import HazardRate
from jaxparis.markets.curves import Dividends
from jaxparis.methods.induction.slices import Slices
from jaxparis.methods.monte_carlo.followers import Follower, Track
from jaxparis.methods.monte_carlo.noise import Noise, Stream
from jaxparis.methods.monte_carlo.sampling import Sighting, sample
from jaxparis.methods.monte_carlo.timeline import PathTimeline
from jaxparis.numerics import draws
from jaxparis.numerics.autodiff import entrywise
from jaxparis.numerics.pytree import Floats, Node, number, static
from jaxparis.numerics.rules import NON_NEGATIVE


class Instrument(Node):
    """An option that is traded at its price in the market, which today is `price`."""

    holding: Holding
    price: Floats = number()
    cost: Floats = number(NON_NEGATIVE)


class Scenario(NamedTuple):
    """All that an account needs of some paths, with a row for each date of a trade and for the end.

    `sold` is the net of all that is sold. The `instruments` have an axis for them after the dates'.
    """

    underlying: UnderlyingPaths
    sold: ContractPaths
    instruments: ContractPaths | None


class Experiment(Node):
    """Selling the `holdings` at `premium`, and hedging by the Greeks of `market` as `world` moves.

    `sweep` lists the rebalancing counts that are compared. Paths are sampled on the dates of them
    all, and each element trades only on those of its own count, `rebalances`. `date_count`, if
    known, bounds the number of dates once the contracts' own are added.
    """

    holdings: tuple[Holding, ...]
    instruments: tuple[Instrument, ...]
    market: Market
    world: Any
    strategy: Any
    cost: Floats = number(NON_NEGATIVE)
    rebalances: Floats = number()
    premium: Floats = number(default=0.0)
    sweep: tuple[int, ...] = static(default=(1,))
    step: float | None = static(default=None)
    date_count: int | None = static(default=None)

    @property
    def horizon(self) -> jax.Array:
        """The last maturity of what is sold."""
        return functools.reduce(jnp.maximum, (x.terms.maturity for x in self.holdings))

    @property
    def fractions(self) -> np.ndarray:
        """The dates of the trades, and the end, as shares of the horizon."""
        return _fractions(self.sweep)

    @property
    def all_holdings(self) -> list[Holding]:
        """What is sold, and then the instruments."""
        return [*self.holdings, *(instrument.holding for instrument in self.instruments)]

    @property
    def hazard(self) -> HazardRate | None:
        """The world's hazard rate, if any holding is exposed to credit."""
        credit = getattr(self.world, "credit", None)
        is_exposed = any(x.program.bears_credit for x in self.holdings)
        return credit if is_exposed and isinstance(credit, HazardRate) else None

    def distinct_dates(self, dividends: Dividends | None) -> tuple[jax.Array, jax.Array]:
        """The sorted trading and contract dates, padded with the horizon, and their count."""
        own = (jnp.clip(x.dates(dividends), 0.0, self.horizon) for x in self.all_holdings)
        dates = jnp.sort(jnp.concatenate([self.horizon * self.fractions, *own]))
        is_new = jnp.diff(dates, prepend=-1.0) > ROUND_OFF
        return jnp.sort(jnp.where(is_new, dates, self.horizon)), is_new.sum()

    def dates(self) -> jax.Array:
        if self.date_count == len(self.fractions):
            return self.horizon * self.fractions
        return self.distinct_dates(self.market.dividends)[0][: self.date_count]

    def followers(self) -> list[Follower]:
        """One for each contract that is sold. They broadcast."""

        def line(holding: Holding) -> PathTimeline:
            maturity, world = holding.terms.maturity, self.world
            if isinstance(world, ObservedPaths):
                return PathTimeline.of(
                    maturity, holding.watch, None, None, world.times(self.horizon)
                )
            return PathTimeline.of(maturity, holding.watch, world, self.step)

        return [Follower(holding.watch, line(holding)) for holding in self.holdings]

    def tables(self, greeks: Collection[str]) -> list[Slices | None]:
        """The value tables of `all_holdings`, for a strategy that reads these `greeks`."""
        dates, period = self.dates(), self.horizon / max(self.sweep)
        return [x.table(self.market, dates, period, greeks) for x in self.all_holdings]

    def scenario(self, tables: list[Slices | None], noise: Noise) -> Scenario:
        """The contracts along the paths of this `noise`."""
        market, dates, hazard, trades = self.market, self.dates(), self.hazard, None
        seen, tracks = entrywise(Experiment._sampled)(self._path_inputs(), noise)
        underlying = UnderlyingPaths(dates, market.spot * jnp.exp(seen.log_price), *seen)
        if len(dates) > len(self.fractions):
            trades = jnp.searchsorted(dates, self.horizon * self.fractions + ROUND_OFF) - 1
        if hazard is not None:
            default_threshold = -jnp.log(draws.uniform(noise.bits(0, Stream.LEVEL)))
            excess = hazard.exposure(dates)[:, None] - default_threshold
            underlying = underlying._replace(has_defaulted=excess >= 0)
        contracts = [
            holding.along_paths(
                market, underlying, trades, table, noise=noise, track=track, hazard=hazard
            )
            for holding, table, track in itertools.zip_longest(self.all_holdings, tables, tracks)
        ]
        if hazard is not None:
            # On default the share drops, and loses the drift that compensated for that risk.
            kept = jnp.maximum(1 - hazard.share_loss, 1e-30) * jnp.exp(-hazard.share_loss * excess)
            underlying = underlying._replace(
                spot=underlying.spot * jnp.where(excess >= 0, kept, 1.0)
            )
        if trades is not None:
            underlying = jax.tree.map(lambda x: x[trades], underlying)
        count = len(self.holdings)
        return Scenario(underlying, self._net(contracts[:count]), self._traded(contracts[count:]))

    def _path_inputs(self) -> "Experiment":
        """The experiment without the inputs that paths do not depend on, to save derivatives."""
        instruments = tuple(x.altered(price=None, cost=None) for x in self.instruments)
        unused = dict.fromkeys(("strategy", "cost", "rebalances", "premium"))
        return self.altered(instruments=instruments, **unused)

    def _sampled(self, noise: Noise) -> tuple[Sighting, list[Track]]:
        """The world's returns, from the pricing market's spot."""
        world, followers, dates = self.world, self.followers(), self.dates()
        if isinstance(world, ObservedPaths):
            known = functools.partial(world.log_price, noise.indices, self.horizon)
            steady = BlackScholes(1.0, vol=0.0, rate=0.0).altered(spot=self.market.spot)
            return sample(followers, steady, dates, noise, known=known)
        drift = None if self.hazard is None else self.hazard.compensation
        return sample(followers, world.altered(spot=self.market.spot), dates, noise, drift=drift)

    def _net(self, contracts: list[ContractPaths]) -> ContractPaths:
        def total(*parts: jax.Array) -> jax.Array:
            amounts = (x.quantity * part for x, part in zip(self.holdings, parts, strict=True))
            return functools.reduce(jnp.add, amounts)

        figures, paid = jax.tree.map(total, *(contract[:2] for contract in contracts))
        is_over = functools.reduce(jnp.logical_and, (contract.is_over for contract in contracts))
        triggered = functools.reduce(jnp.logical_or, (contract.triggered for contract in contracts))
        has_clock = (bool(x.terms.clocks) for x in self.holdings)
        clock = max(zip(has_clock, contracts, strict=True), key=lambda pair: pair[0])[1].clock
        return ContractPaths(figures, paid, is_over, triggered, clock)

    def _traded(self, contracts: list[ContractPaths]) -> ContractPaths | None:
        if not contracts:
            return None
        stacked = jax.tree.map(lambda *x: jnp.stack(x, axis=1), *contracts)
        prices = jnp.stack([instrument.price for instrument in self.instruments])[:, None]
        is_today = (np.arange(len(stacked.paid)) == 0)[:, None, None] & ~stacked.is_over
        value = jnp.where(is_today, prices, stacked.figures.value)
        return stacked._replace(figures=Figures(value, *stacked.figures[1:]))


@functools.lru_cache(maxsize=8)
def _fractions(sweep: tuple[int, ...]) -> np.ndarray:
    return np.array(
        sorted({Fraction(i, count) for count in sweep for i in range(count + 1)}), float
    )
