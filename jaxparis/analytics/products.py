"""What any `Product` has besides its price: its chances, and how past closes advance it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.analytics.bonds import register_chances
from jaxparis.contracts.advance import (
    advance,
    continuous_holds,
    with_dates_advanced,
    with_moved_clocks,
)
from jaxparis.contracts.closes import dated_closes
from jaxparis.contracts.product import Product
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.execution.batching import each
from jaxparis.execution.kernels import bounded_jit
from jaxparis.markets.base import Market
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.methods.base import Method
from jaxparis.methods.forward import Forward
from jaxparis.methods.induction.base import Induction
from jaxparis.methods.monte_carlo.followers import Track
from jaxparis.methods.monte_carlo.noise import Noise
from jaxparis.numerics.draws import key_words
from jaxparis.numerics.pytree import Floats, Node, Numbers, number
from jaxparis.numerics.undefined import any_number, nan_unless
from jaxparis.pricing import prepare, sanitized_inputs
from jaxparis.support.frames import as_table


class ProductChances(NamedTuple):
    """Under the pricing measure.

    `call` has a last axis along the product's dates: the chance that it ends on each by an event
    with a `way`, as a note's call is. `knock_in` is the chance that its trigger has fired by the
    end.
    """

    call: jax.Array
    knock_in: jax.Array
    expected_life: jax.Array

    def __repr__(self) -> str:
        return as_table(self)


@register_chances
def _chances(product: Product, market: Market, method: Method | None) -> ProductChances:
    terms, method = prepare(product, market, method)
    return product_chances(method, terms, market.fitted())


@bounded_jit()
def product_chances(method: Induction, terms: Product, market: Market) -> ProductChances:
    """The compiled part of `chances`."""
    given, ((terms, market), valid) = any_number(terms, market), sanitized_inputs(terms, market)
    odds = method.odds(terms, market, ("marked", "fired", "life"))
    return ProductChances(
        nan_unless(valid[..., None], jnp.clip(odds["marked"], 0.0, 1.0), given[..., None]),
        nan_unless(valid, jnp.clip(odds["fired"], 0.0, 1.0), given),
        nan_unless(valid, odds["life"], given),
    )


class _Path(Node):
    times: Floats = number(axes=1)
    prices: Floats = number(axes=1)


@advance.register
def _advance(product: Product, closes: Numbers, *, spacing: Numbers | None = None) -> Product:
    """Each date takes the first close at or after it. No party uses a right on the way."""
    exact = product.unrounded()
    seen = dated_closes(exact, exact.maturity, exact.watch, closes, spacing)
    if not seen.size:
        return product
    changes = _run_events(exact, _Path.unchecked(times=seen.times, prices=seen.prices))
    moved = with_moved_clocks(exact, closes, spacing)
    if exact.continuous_decay is not None:
        moved = moved.decayed(changes.pop("beyond"))
    changes["paid"] = seen.nan_if_invalid(changes["paid"])
    return with_dates_advanced(moved.altered(**changes), seen.passed).following(product)


@bounded_jit()
def _run_events(product: Product, path: _Path) -> dict[str, jax.Array]:
    """Run the events along a path: the fields that change, and any decay's years `beyond`."""

    def one(product: Product, path: _Path) -> dict[str, jax.Array]:
        product, path = jax.tree.map(jnp.asarray, (product, path))
        program = product.program(BlackScholes(1.0, 0.0, 0.0)).unsettled()
        times = jnp.sort(jnp.hstack([0.0, path.times, jnp.clip(program.dates, 0, path.times[-1])]))
        prices = path.prices.at[jnp.searchsorted(path.times, times - ROUND_OFF)].get(mode="clip")
        noise = Noise(key_words(0), np.zeros(1, np.uint32))
        forward = Forward(program, noise, None, _track(product, path, times))
        life = jax.tree.map(lambda x: x[-1, 0], forward.lives(times, prices[:, None]))
        found = {"ended": 1.0 * life.is_over, "paid": product.paid + life.paid}
        if life.tally is not None and product.tally_field is not None:
            found[product.tally_field] = life.tally
        if (decay := program.decay) is not None:
            found["beyond"] = jnp.diff(path.times, prepend=0.0) @ decay.watch.beyond(path.prices)
        return found

    return each(one, product, path)


def _track(product: Product, path: _Path, times: jax.Array) -> Any:
    """What a continuous clock sees of the closes."""
    if (watch := product.watch) is None or not watch.is_continuous:
        return None
    held = continuous_holds(watch, path.times, path.prices)
    fired_at = jnp.where(held.any(), path.times[held.argmax()], np.inf)
    fired_at = jnp.where(watch.clock.triggered > 0, 0.0, fired_at)
    return Track(
        [jnp.zeros((len(times), 1))], fired_at[None], jnp.log(path.prices[held.argmax()])[None]
    )
