"""A contract as data: its dates, its clocks, and the events that may befall it.

Backward induction rolls a `Program` back, and a hedge runs it forwards. Neither knows the product.
On one date things happen in this order: the `rights` an instant before, any dividend, the clocks'
tick, the events `at_fixing`, those `on_date`, those `at_close`, and the `rights` again.

A program may keep a *tally*: one number that events change, and on which amounts depend linearly.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.watch import Watch
from jaxparis.numerics.pytree import Node, Real, static

HOLDER, ISSUER, NOBODY = 1.0, -1.0, 0.0
"""Who chooses. The holder maximises the contract's value, and the issuer minimises it."""

MOMENT = np.array([0.0, 1e-6])
"""The offsets of the two times from which an instantaneous rate is found by a difference."""

DIVIDENDS_A_YEAR = 4
"""Under a cap on each dividend, a continuous yield counts as this many dividends a year."""


class Clock(NamedTuple):
    """One trigger, under the `name` by which events ask whether its condition holds.

    A clock that `latches` stays fired once it fires. Latching clocks share one name, which holds
    once any of them has fired. `restart` is the chance that an event resets the clock to zero,
    after which it may wait for `pause` years.
    """

    name: str
    watch: Watch
    latches: bool = False
    restart: Real = 0.0
    pause: Real = 0.0


class Moment(NamedTuple):
    """A `time`, and the `prices` at which a program is asked what happens then.

    A `Jump` may multiply all levels by one factor, the `scale`, and `prices` are share prices
    divided by it. A price may stand for a grid cell, so `above(level)` is the fraction of each cell
    at or above the level. `reaches(level)` is the same for a level that is monitored continuously.
    """

    time: Real
    prices: jax.Array
    scale: Real
    above: Callable[[Real], Real]
    reaches: Callable[[Real], Real]

    @classmethod
    def at(cls, time: Real, prices: jax.Array, scale: Real = 1.0) -> Self:
        """At prices that stand for themselves, and not for a cell around them."""

        def above(level: Real) -> jax.Array:
            return 1.0 * (prices >= level)

        return cls(time, prices, scale, above, above)


class Pay(Node):
    """The holder gets an `amount`, and so much `per_tally`.

    Like every event, it happens with probability `chance`, and if it names a `clock`, only while
    that clock's condition holds.

    >>> import jaxparis as jp
    >>> jp.program.Pay(2.0, clock="knock_in")
    Pay(amount=2, clock='knock_in')
    """

    amount: Any
    chance: Any = 1.0
    clock: str | None = static(default=None)
    per_tally: Any = None


class Tally(Node):
    """The tally becomes `keep` times itself, plus `add`.

    >>> import jaxparis as jp
    >>> jp.program.Tally(add=1.0)
    Tally(add=1)
    """

    keep: Any = 1.0
    add: Any = 0.0
    chance: Any = 1.0
    clock: str | None = static(default=None)


class End(Node):
    """The contract ends, and the holder gets an `amount` and so much `per_tally`.

    With a `chooser`, it happens only if that party so wishes.
    A credit model may ask for the chance that it `converts` into shares, and whether the issuer
    `has_funds`. `chances` reports it under the label `way`, as ending `notice` years later.
    `delay` is the cost per year of putting off exercise. A right that gives it needs far fewer
    exercise dates.

    >>> import jaxparis as jp
    >>> jp.program.End(100.0, way="call")
    End(amount=100, way='call')
    """

    amount: Any
    chance: Any = 1.0
    clock: str | None = static(default=None)
    chooser: Any = NOBODY
    converts: Any = 0.0
    has_funds: bool = static(default=False)
    way: str | None = static(default=None)
    notice: Any = 0.0
    delay: Any = None
    per_tally: Any = None


class Restart(Node):
    """The `clock` starts again from empty, after its pause."""

    chance: Any
    clock: str = static()


class Jump(Node):
    """Sets the `price` and the `scale`, and restarts the clocks in `empties` with no pause."""

    price: Any
    scale: Any
    chance: Any
    clock: str = static()
    empties: tuple[str, ...] = static()
    way: str | None = static(default=None)


Event: TypeAlias = Pay | Tally | End | Restart | Jump


def has_chooser(event: Event) -> bool:
    """Whether the event may be a party's choice. It reads no array, so it works under a trace."""
    if not isinstance(event, End):
        return False
    return not isinstance(event.chooser, float) or event.chooser != NOBODY


class Landmarks(NamedTuple):
    """The prices that a mesh must attend to, besides the levels of the clocks."""

    bends: jax.Array
    """Where the value has a kink."""
    watched: jax.Array | None = None
    """The levels at which a right is watched at every instant."""
    choice: jax.Array | None = None
    """Pairs of prices, each of which brackets an exercise boundary."""
    span: jax.Array | None = None
    """Others that the mesh must reach. Far from all landmarks the value is linear in the price."""
    edges: jax.Array | None = None
    """Where every fixing puts a new kink or jump in the value, so an element must end there."""


class Decay(NamedTuple):
    """All that a contract is yet to pay shrinks at this `rate` while the `watch` is beyond."""

    watch: Watch
    rate: Real


class Program:
    """One contract in one market. Amounts are in the money of their dates."""

    bears_credit: ClassVar[bool] = False
    """Whether it is exposed to the issuer's credit. It then defines `claims`."""
    ways: ClassVar[tuple[str, ...]] = ()
    """The labels under which `chances` reports its events."""

    def __init__(self, contract: Any, market: Any) -> None:
        self.contract, self.market = contract, market
        self.maturity: jax.Array = contract.maturity
        self.clocks: tuple[Clock, ...] = contract.clocks

    @property
    def has_choices(self) -> bool:
        """Whether a party has a right that it may use at any instant."""
        return False

    @property
    def is_never_negative(self) -> bool:
        return True

    @property
    def defers_payment(self) -> Real:
        """Whether what it pays as a clock ends it stands for a payment at maturity."""
        return False

    @property
    def ends_when_latched(self) -> Real:
        """Whether the `rights` end it as soon as a clock latches."""
        return False

    @property
    def tally(self) -> Real | None:
        """Today's tally, or None if it keeps none."""
        return None

    @property
    def decay(self) -> Decay | None:
        """Only a program without clocks may have one."""
        return None

    @property
    def dividend_cap(self) -> Real | None:
        """The most that a dividend takes from the price, as the contract sees it."""
        return None

    @property
    def dates(self) -> jax.Array:
        """The dates before maturity on which there is an event, or a right changes."""
        return jnp.zeros(0)

    def landmarks(self, deviation: jax.Array) -> Landmarks:
        """The prices that a mesh must resolve, given the log price's `deviation` over the life."""
        raise NotImplementedError

    def breaks(self, time: Real) -> jax.Array:
        """The prices at which the events of one date bend or jump."""
        return self.landmarks(jnp.ones(())).bends

    def least_scale(self, deviation: jax.Array) -> Real:
        """The lowest scale that a grid of scales must reach."""
        return 1.0

    def at_fixing(self, now: Moment) -> list[Event]:
        """The events at each fixing, as soon as the clocks have ticked. Today is not a fixing."""
        return []

    def on_date(self, now: Moment) -> list[Event]:
        """The events of one of the `dates`, or of today. Those at maturity end the contract."""
        raise NotImplementedError

    def at_close(self, now: Moment) -> list[Event]:
        """The events at each fixing of the clocks, and today."""
        return []

    def rights(self, now: Moment) -> list[Event]:
        """What may happen at any instant."""
        return []

    def claims(self, now: Moment) -> tuple[Real, Real]:
        """The amount that a recovery refers to, and the value of the shares on offer instead."""
        raise NotImplementedError
