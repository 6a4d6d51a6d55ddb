"""The joint states of the clocks of a call, a reset and a conditional put.

Their product would have hundreds of thousands. Two facts about the usual levels leave hundreds:

- The call's level lies far *apart* from the others, so a hit on one side finds nothing on the
  other that could still matter. It empties that side, and the states of the two add.
- The put's level is *nested* under the reset's. While the put's clock runs, the reset's has hit
  after hit, and only its outline is kept.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.methods.induction.automata import Moves
from jaxparis.methods.induction.chains import Chain

MOST_COLUMNS = 20_000

Index = jax.Array | np.ndarray | int


class States(NamedTuple):
    """Bits 0, 1 and 2 of an outcome of the `moves` are hits for the call, the reset and the put.

    `holds[clause, close, state]` has the clauses in that order, and `declined[clause, state]` is
    where a state goes when the issuer does not call, or does not reset. A reset leads to the state
    `after_reset`, which is one of the first few. `lagging` is the state with one less on the put's
    clock, unless that is empty or full. `of_each` gives the state from those of the three clocks.
    """

    moves: Moves
    holds: jax.Array
    declined: jax.Array
    after_reset: np.ndarray
    lagging: jax.Array
    today: jax.Array
    of_each: Callable[[jax.Array, jax.Array, jax.Array], jax.Array]


def joined(
    call: Chain, reset: Chain, put: Chain, *, apart: bool, nested: bool, is_high: jax.Array
) -> States:
    """The states of all three. If both sides run today, `is_high` says to keep the call's."""
    closes = max(len(chain.holds) for chain in (call, reset, put))
    call, reset, put = (chain.over(closes) for chain in (call, reset, put))
    outline = reset.outline if nested else np.arange(reset.size)
    # The low side is the reset's states with the put's clock empty, and then with it running.
    resets = np.concatenate([np.arange(reset.size), np.tile(outline, put.size - 1)])
    puts = np.repeat(np.arange(put.size), [reset.size] + [len(outline)] * (put.size - 1))
    size = call.size + len(puts) - 1 if apart else call.size * len(puts)
    if size > MOST_COLUMNS:
        raise ValueError(
            f"ConvertibleGrid needs {size:,} states for these clocks together, and its limit is "
            f"{MOST_COLUMNS:,}: shorten a window, or move the levels apart"
        )
    states = np.arange(size)
    if apart:
        lows, calls = np.maximum(states - call.size + 1, 0), states * (states < call.size)
    else:
        lows, calls = np.divmod(states, call.size)
    resets, puts = resets[lows], puts[lows]

    def low_state(reset_state: Index, put_state: Index, close: Index) -> jax.Array:
        place = reset.outlined[close, reset_state] if nested else reset_state
        running = reset.size + (put_state - 1) * len(outline) + place
        return jnp.where(put_state > 0, running, reset_state)

    def state(call_state: Index, low: Index) -> jax.Array:
        if apart:
            return jnp.where(low > 0, call.size - 1 + low, call_state)
        return jnp.asarray(call_state + call.size * low)

    hits = np.arange(8) >> np.arange(3)[:, None] & 1
    high, by_reset, by_put = (
        Moves(*(x[:, hit][..., own] for x in chain.moves))
        for chain, hit, own in zip((call, reset, put), hits, (calls, resets, puts), strict=True)
    )
    by_reset, by_put = by_reset.paired(by_put)
    close = np.arange(closes)[:, None, None, None]
    low = Moves(low_state(by_reset.to, by_put.to, close), by_reset.chance * by_put.chance)
    low_today = low_state(reset.today, put.today, 0)
    if apart:
        high = high.padded(low.to.shape[2])
        low = low.padded(high.to.shape[2])
        stays_high = (hits[0] > 0)[:, None] | ((hits[1] + hits[2] == 0)[:, None] & (lows == 0))
        stays_high = stays_high[:, None]
        to = jnp.where(stays_high, high.to, state(0, low.to))
        moves = Moves(to.astype(jnp.int32), jnp.where(stays_high, high.chance, low.chance))
        low_today = jnp.where(is_high & (call.today > 0), 0, low_today)
    else:
        high, low = high.paired(low)
        moves = Moves(state(high.to, low.to).astype(jnp.int32), high.chance * low.chance)
    after_call = state(call.restart, lows)
    after_reset = state(calls, low_state(reset.restart, puts, -1))
    return States(
        moves=moves,
        holds=jnp.stack([call.holds[:, calls], reset.holds[:, resets], put.holds[:, puts]]),
        declined=jnp.stack([after_call, after_reset]).astype(jnp.int32),
        after_reset=np.zeros(1, int) if apart else calls,
        lagging=state(calls, low_state(resets, puts - ((puts > 0) & (puts < put.size - 1)), -1)),
        today=state(call.today, low_today),
        of_each=lambda call, reset, put: state(call, low_state(reset, put, -1)),
    )
