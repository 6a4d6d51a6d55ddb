"""An option along paths: its Greeks from a table, its trigger, and its holder's exercise."""

from __future__ import annotations
import itertools
import math
import operator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.triggers import CountingTrigger, MovingWindow, Touch
from jaxparis.hedging.figures import Course, Figures, Scene, by_formula
from jaxparis.hedging.holdings import Holding
from jaxparis.hedging.tables import Place, Position
from jaxparis.markets.base import Market
from jaxparis.methods.monte_carlo.followers import Track
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Real, static
from jaxparis.simulation import in_years

_LEAST_DEVIATION = 1e-3
"""A price with less noise than this is given that much, so that it has a mesh."""
_SHORTEST_LIFE = 1e-4
_CUM_DIVIDEND = 1e-6
"""This many years before a dividend, the holder of an American option may exercise to have it."""
_TIE = 1e-6
"""The holder exercises where waiting is worth no more than this share of the stake above it."""


def full_count(clock: CountingTrigger | MovingWindow) -> jax.Array:
    """The count at which a clock on fixings fires. It broadcasts."""
    return clock.hits if isinstance(clock, MovingWindow) else clock.needed(clock.step)


class OptionHolding(Holding):
    """An option, with room for so many `fixings`, and for so many `states` of each clock there."""

    terms: Terms
    states: tuple[int, ...] = static(default=())
    fixings: int = static(default=0)

    def fits(self) -> Real:
        if not self.fixings:
            return jnp.asarray(True)
        watch, fixings = self.terms.watch, self.terms.watch.fixing_count(self.terms.maturity)
        counts = jnp.stack([full_count(part.clock) for part in watch.parts])
        return (fixings <= self.fixings) & jnp.all(counts <= np.array(self.states))

    def dates(self, market: Market) -> jax.Array:
        if not self.terms.american or market.dividends is None:
            return jnp.zeros(0)
        return market.dividends.times - _CUM_DIVIDEND

    def table(self, market: Any, times: jax.Array) -> Slices | None:
        terms, clock = self.terms, None
        is_plain = terms.watch is None and not terms.american and isinstance(terms.payoff, Ramp)
        if is_plain and market.is_lognormal and market.dividends is None:
            return None
        life = jnp.where(terms.maturity > 0, terms.maturity, _SHORTEST_LIFE)
        if market.is_lognormal:
            lacking = frozen(_LEAST_DEVIATION - root(market.variance(life)))
            market = market.with_more_vol(jnp.maximum(lacking, 0) / jnp.sqrt(life))
        if self.fixings:
            clocks = [automata.by_count(x.clock, math.prod(self.states)) for x in terms.watch.parts]
            clock = automata.product(clocks, self.states)
        return slices(
            terms.altered(maturity=life), market, times, clock=clock, fixings=self.fixings
        )

    def course(
        self,
        market: Any,
        scene: Scene,
        track: Track,
        noise: Noise,
        *,
        table: Slices | None,
        vegas: jax.Array | None,
    ) -> Course:
        terms, times = self.terms, scene.times[:, None]
        is_fired, discounts = track.fired_at <= times + ROUND_OFF, market.discount(times)
        if table is None:
            figures = by_formula(terms, market, scene)
        else:
            figures = _read(
                table, vegas, market, scene, self._position(table, market, scene, track)
            )
        over_at, paid_at, payment = self._ending(market, track)
        if terms.american:
            pays, may_exercise = terms.payoff(scene.spot), is_fired == (terms.knocks_in > 0)
            tie = _TIE * terms.scale(scene.spot)
            is_best = may_exercise & (pays > 0) & (figures.value <= pays + tie)
            is_best &= times < over_at - ROUND_OFF
            date, does = is_best.argmax(0), is_best.any(0)
            taken = jnp.take_along_axis(discounts * pays, date[None], 0)[0]
            over_at, paid_at = (jnp.where(does, scene.times[date], x) for x in (over_at, paid_at))
            payment = jnp.where(does, taken, payment)
            is_fired &= track.fired_at <= over_at + ROUND_OFF
        is_over, paid = times >= over_at - ROUND_OFF, (times >= paid_at - ROUND_OFF) * payment
        value = jnp.where(is_over, (payment - paid) / discounts, figures.value)
        figures = Figures(value, *(jnp.where(is_over, 0.0, x) for x in figures[1:]))
        clock = in_years(terms.watch.parts[0], track.clocks[0]) if track.clocks else 0 * scene.spot
        return Course(figures, paid, is_over, is_fired, clock)

    def _ending(self, market: Market, track: Track) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Unless it is exercised on a date: when it ends, when it pays, and what, discounted."""
        terms, watch, is_fired = self.terms, self.terms.watch, jnp.isfinite(track.fired_at)
        is_out = is_fired & (terms.knocks_in == 0)
        over_at = jnp.where(is_out, track.fired_at, terms.maturity)
        is_prompt = is_out & (terms.rebate_at_trigger > 0)
        paid_at = jnp.where(is_prompt, over_at, terms.maturity)
        rebate = terms.rebate * ~(is_prompt & (watch is not None and watch.clock.triggered > 0))
        payoff = terms.payoff(market.spot * jnp.exp(track.final))
        payment = jnp.where(is_fired == (terms.knocks_in > 0), payoff, rebate)
        payment *= market.discount(paid_at)
        if not terms.american or watch is None:
            return over_at, paid_at, payment
        # The holder may exercise as the trigger fires.
        price = market.spot * jnp.exp(track.on_firing)
        if watch.is_continuous and isinstance(watch.clock, Touch) and not market.has_jumps:
            low, high = (b.level_at(over_at) for b in (watch.barriers[0], watch.barriers[-1]))
            price = jnp.where(abs(price - low) < abs(price - high), low, high)
        exercise = terms.payoff(price) * market.discount(over_at)
        does = is_out & (over_at > 0) & (exercise > payment)
        return over_at, jnp.where(does, over_at, paid_at), jnp.where(does, exercise, payment)

    def _position(self, table: Slices, market: Market, scene: Scene, track: Track) -> Position:
        terms, watch, times = self.terms, self.terms.watch, scene.times[:, None]
        column, past, levels = jnp.zeros((), int), None, []
        if self.fixings:
            places = itertools.accumulate(self.states, operator.mul, initial=1)
            counts = zip(track.progress, self.states, places, strict=False)
            column += sum(jnp.clip(count, 0, most - 1) * place for count, most, place in counts)
        elif watch is not None:
            levels = [b.level_at(times) * jnp.ones_like(times) for b in watch.barriers]
        if has_window(terms):
            left = watch.clock.window - track.progress[0]
            row, can_fire = clock_row(terms, times, left), left <= terms.maturity - times
            column = jnp.where(
                can_fire, jnp.clip(jnp.round(row) - 1, 0, CLOCK_ROWS - 3), CLOCK_ROWS
            )
            past = jnp.where(can_fire & (track.fired_at > times + ROUND_OFF), row - column, 0.0)
        column = jnp.where(track.fired_at <= times + ROUND_OFF, table.values.shape[1] - 1, column)
        place = Place.among_prices(table.prices, market.spot, scene.log_price, levels)
        date = np.arange(len(times), dtype=np.int32)[:, None]
        return Position(date, column.astype(jnp.int32), place, past=past)


def _read(
    table: Slices, vegas: jax.Array | None, market: Market, scene: Scene, position: Position
) -> Figures:
    """The figures at a `position` that has no level yet."""
    process, variance = market.variance_process, jnp.zeros(())
    if process is not None and table.variances is not None:
        variance = process.today if scene.variance is None else scene.variance
        # Values are nearly linear in the vol, but smooth in the variance near zero.
        soft = table.variances[2]
        vol = jnp.sqrt(jnp.minimum(variance, table.variances[-1]) + soft)
        position = position._replace(level=Place.among(jnp.sqrt(table.variances + soft), vol))
    (value, delta, gamma), by_level = position.read(table.values)
    beyond = scene.spot - position.price.x
    vega = 0 * value if vegas is None else position.read(vegas)[0][0]
    covariance, spread = variance * delta, variance
    if process is not None and position.level is not None:
        by_variance = by_level / (2 * position.level.x)
        vega = 2 * root(variance) * by_variance
        covariance += variance * process.correlation * process.vol_of_vol * by_variance / scene.spot
    if table.covariation is not None:
        covariance += position.read(table.values @ table.covariation.T.astype(jnp.float32))[0][0]
        spread += (table.covariation @ table.prices)[position.price.first + 1]
    best = jnp.where(spread > 0, covariance / jnp.where(spread > 0, spread, 1.0), delta)
    figures = Figures(value + delta * beyond, delta, gamma, vega, best)
    return jax.tree.map(lambda x: x * (1 / market.discount(scene.times[:, None])), figures)
