"""One hedging experiment: its paths, its deltas along them, and its account."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxparis.contracts.option import Terms
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.hedging.closes import Closes
from jaxparis.hedging.lattice import Lattice
from jaxparis.hedging.layers import Layers
from jaxparis.hedging.strategies import State, Strategy
from jaxparis.hedging.vanilla import vanilla_delta
from jaxparis.markets.black_scholes import BlackScholes, integral
from jaxparis.methods.base import Method
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.methods.monte_carlo.sampling import Sighting, sample
from jaxparis.methods.monte_carlo.timeline import Timeline
from jaxparis.numerics.autodiff import entrywise
from jaxparis.numerics.pytree import Node, Number, number, static
from jaxparis.numerics.rules import NON_NEGATIVE
from jaxparis.simulation import in_years


class Record(NamedTuple):
    """Each path on the rebalancing dates and at maturity: the last axis is that of `times`.

    `position` is the shares held after the trade, and `wealth` the value of those shares and the
    cash. At maturity the option is settled, and `delta` and `position` are 0.
    """

    times: Number
    spot: Number
    clock: Number
    triggered: Number
    delta: Number
    position: Number
    wealth: Number


class Outcome(NamedTuple):
    """An entry per path."""

    pnl: Number
    turnover: Number
    costs: Number
    triggered: Number
    record: Record | None


class _Account(NamedTuple):
    """`wealth` and `costs` are discounted to today."""

    position: Number
    wealth: Number
    turnover: Number
    costs: Number


class Experiment(Node):
    """Selling `terms` at `premium`, and hedging with the deltas of `market` as `world` moves.

    The deltas come from `formula`, or without one from a lattice with room for so many `states`
    and `fixings`.
    """

    terms: Terms
    market: BlackScholes
    world: Any
    strategy: Any
    cost: Number = number(NON_NEGATIVE)
    premium: Number = number(default=0.0)
    rebalances: int = static(default=1)
    step: float | None = static(default=None)
    formula: Method | None = static(default=None)
    states: int = static(default=0)
    fixings: int = static(default=0)

    def times(self) -> Number:
        """The rebalancing dates, and maturity."""
        return self.terms.maturity * (jnp.arange(self.rebalances + 1) / self.rebalances)

    def timeline(self) -> Timeline:
        """It broadcasts."""
        maturity, watch = self.terms.maturity, self.terms.watch
        if isinstance(self.world, Closes):
            return Timeline.of(maturity, watch, None, None, self.world.times(maturity))
        return Timeline.of(maturity, watch, self.world, self.step)

    def table(self) -> Layers | Lattice | None:
        """The deltas on every rebalancing date."""

        def build(terms: Terms, market: BlackScholes, times: Number) -> Layers | Lattice:
            if self.formula is None:
                return Lattice.of(terms, market, times, states=self.states, fixings=self.fixings)
            return Layers.of(self.formula, terms, market, times)

        if self.terms.watch is None:
            return None
        # The dates follow from the maturity: as inputs, each would cost a derivative's pass.
        dated = entrywise(lambda t, m: build(t, m, self.altered(terms=t).times()[:-1]))
        return dated(self.terms, self.market)

    def paths(self, noise: Noise) -> tuple[Sighting, Number]:
        """The world's returns, from the pricing market's spot."""

        def draw(experiment: Experiment, noise: Noise) -> tuple[Sighting, Number]:
            world, market, terms = experiment.world, experiment.market, experiment.terms
            line, times = experiment.timeline(), experiment.times()
            if not isinstance(world, Closes):
                return sample(terms.watch, world.altered(spot=market.spot), line, times, noise)

            def known(time: Number) -> Number:
                return world.log_price(noise.indices, terms.maturity, time)

            return sample(terms.watch, market, line, times, noise, known)

        return entrywise(draw)(self.altered(strategy=None, cost=None, premium=None), noise)

    def run(
        self, strategy: Strategy, table: Any, seen: Sighting, fired_at: Number, record: bool
    ) -> Outcome:
        """Trade along the paths."""
        terms, market, times = self.terms, self.market, self.times()
        discounts = market.discount(times)
        dividends = jnp.exp(jnp.diff(integral(market.dividend_yield, times)))
        spots = market.spot * jnp.exp(seen.log_price)
        growth = dividends[:, None]
        if seen.income is not None:
            growth = growth * jnp.exp(jnp.diff(seen.income, axis=0))
        clocks = jnp.zeros_like(spots) if terms.watch is None else in_years(terms.watch, seen.clock)

        def rebalance(account: _Account, date: Any) -> tuple[_Account, Any]:
            index, row = date
            time, spot, is_fired = times[index], spots[index], fired_at <= times[index] + ROUND_OFF
            log_price, is_over = seen.log_price[index], is_fired & (terms.knocks_in == 0)
            delta = vanilla = vanilla_delta(terms, market, time, log_price)
            if row is not None:
                live = row.delta(terms, market, time, log_price, seen.progress[index], vanilla)
                delta = jnp.where(is_fired, terms.knocks_in * vanilla, live)
            state = State(
                time, terms.maturity - time, spot, clocks[index], is_fired, delta, account.position
            )
            position = jnp.where(is_over | (terms.maturity == 0), 0.0, strategy(state))
            traded, value = abs(position - account.position), discounts[index] * spot
            costs = self.cost * traded * value
            held = position * growth[index]
            gain = held * discounts[index + 1] * spots[index + 1] - position * value
            wealth = account.wealth - costs
            later = _Account(held, wealth + gain, account.turnover + traded, account.costs + costs)
            return later, (delta, position, wealth) if record else None

        zeros = jnp.zeros_like(fired_at)
        opening = _Account(zeros, zeros + self.premium, zeros, zeros)
        account, rows = jax.lax.scan(rebalance, opening, (jnp.arange(self.rebalances), table))
        on_firing, at_maturity = self._payments(spots[-1], fired_at)
        pnl = account.wealth - on_firing - at_maturity
        outcome = Outcome(pnl, account.turnover, account.costs, jnp.isfinite(fired_at), None)
        if not record:
            return outcome
        fired = fired_at <= times[:, None] + ROUND_OFF
        delta, position = (jnp.vstack([x, zeros]) for x in rows[:2])
        wealth = jnp.vstack([rows[2] - fired[:-1] * on_firing, pnl]) / discounts[:, None]
        columns = (x.T for x in (spots, clocks, fired, delta, position, wealth))
        return outcome._replace(record=Record(None, *columns))

    def _payments(self, spot: Number, fired_at: Number) -> tuple[Number, Number]:
        """What the seller pays as the trigger fires and at maturity, discounted."""
        terms, market, is_fired = self.terms, self.market, jnp.isfinite(fired_at)
        is_prompt = is_fired & (terms.rebate_at_trigger > 0)
        is_unpaid = True if terms.watch is None else terms.watch.clock.triggered == 0
        prompt = is_unpaid * terms.rebate * market.discount(jnp.where(is_fired, fired_at, 0.0))
        late = jnp.where(is_fired == (terms.knocks_in > 0), terms.payoff(spot), terms.rebate)
        late *= market.discount(terms.maturity)
        return jnp.where(is_prompt, prompt, 0.0), jnp.where(is_prompt, 0.0, late)
