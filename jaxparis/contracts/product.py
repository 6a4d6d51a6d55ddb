"""`Product`: the base class of contracts that are defined by their events alone."""

import copy
import functools
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxparis.contracts.any_of import AnyOf, check_monitoring, parts_of, same_fixings, watch_of
from jaxparis.contracts.option import Clause, Contract
from jaxparis.contracts.program import (
    Clock,
    Decay,
    End,
    Event,
    Landmarks,
    Moment,
    Pay,
    Program,
    Tally,
    has_chooser,
)
from jaxparis.contracts.rounding import dates_on_fixings, unrounded
from jaxparis.contracts.schedules import ROUND_OFF
from jaxparis.contracts.triggers import Trigger
from jaxparis.contracts.watch import Watch
from jaxparis.numerics.pytree import Floats, Number, Real, map_numbers, number
from jaxparis.numerics.rules import FLAG, Condition

_MOST_EDGES = 4
_HOOKS = ("at_fixing", "on_date", "rights")


class Product(Contract):
    """A contract of your own. A subclass declares its fields, and says what happens when.

    It needs a `maturity`. Each field that holds a trigger is a clock, under that field's name. The
    methods below see one contract at a time, and are written in JAX. `docs/own-contracts.md` has
    the rules.

    Args:
        ended: whether it ended before today, and so is worth nothing more.
        paid: the cash that `advance` has seen it pay. That is no part of its price.

    >>> import jaxparis as jp
    >>> from jaxparis.program import End, number
    >>> class Forward(jp.Product):
    ...     maturity: float = number(date=True)
    ...     def on_date(self, now):
    ...         return [End(now.prices - 100)]
    >>> round(float(jp.price(Forward(1.0), jp.BlackScholes(100, 0.2, 0.05))), 4)
    4.8771
    """

    ended: Floats = number(FLAG, default=False, kw_only=True)
    paid: Floats = number(default=0.0, kw_only=True)

    latches: ClassVar[bool] = True
    """Whether a trigger stays fired once it fires, or holds only while its condition does."""
    tally_field: ClassVar[str | None] = None
    """The field that holds today's tally, if events keep one."""
    lists: ClassVar[tuple[str, ...]] = ()
    """The fields with an entry for each date. A single number stands for all the entries."""
    amount_field: ClassVar[str] = "paid"

    @property
    def dates(self) -> Number:
        """The dates on which `on_date` is called. It is called at maturity too."""
        return self.maturity[..., None]

    def levels(self, time: Real) -> list[Real]:
        """The prices at which what it pays at this `time` bends or jumps, besides its barriers."""
        return []

    def at_fixing(self, now: Moment) -> list[Event]:
        """The events at each fixing of its clocks, once those have ticked."""
        return []

    def on_date(self, now: Moment) -> list[Event]:
        """The events on each of its `dates`. At maturity, it ends whatever they are."""
        return []

    def rights(self, now: Moment) -> list[Event]:
        """What may end it at any instant: a party's choice, or a clock that has fired."""
        return []

    def scale(self, spot: Number) -> Number:
        return spot

    @property
    def continuous_decay(self) -> Decay | None:
        """The rate at which its payments shrink while the price is beyond a level, if they do."""
        return None

    def __post_init__(self) -> None:
        for name in self.lists:
            if np.ndim(given := vars(self)[name]) == 0:
                vars(self)[name] = [given]
        super().__post_init__()
        for trigger in self.triggers:
            trigger.warn_of_slips(self.maturity)

    def check_structure(self) -> None:
        owner, spec = type(self).__name__, self._specs.get("maturity")
        if not hasattr(self, "maturity") or (spec is not None and not spec.date):
            raise ValueError(f"{owner} needs a maturity: declare it with number(date=True)")
        for name in {*self._children} - {*self._specs}:
            if isinstance(vars(self)[name], int | float | list | np.ndarray | jax.Array):
                raise ValueError(f"{owner}.{name} is a number: declare it with number()")
        if self.tally_field not in (None, *self._specs):
            raise ValueError(
                f"{owner}.tally_field names no number of its own: {self.tally_field!r}"
            )
        if self.latches and len(names := [name for name, _ in self.clauses]) > 1:
            raise ValueError(
                f"{owner} has the triggers {' and '.join(names)}, and only one may latch: join "
                "them in an AnyOf, or set latches = False"
            )
        for trigger in self.triggers[1:]:
            check_monitoring(owner, self.triggers[0], trigger)
        shapes = map_numbers(_one_element, self)
        _check_events(*_flattened(shapes))

    def conditions(self) -> Iterator[Condition]:
        yield Condition("maturity", "zero or more", self.maturity >= -ROUND_OFF, self.maturity)
        for trigger in self.triggers[1:]:
            yield from same_fixings(self.triggers[0], trigger)

    @property
    def clauses(self) -> tuple[Clause, ...]:
        held = ((name, vars(self)[name]) for name in self._children)
        return tuple(Clause(*x) for x in held if isinstance(x[1], Trigger | AnyOf))

    @property
    def clocks(self) -> tuple[Clock, ...]:
        return tuple(
            Clock(name, Watch.of(part), latches=self.latches)
            for name, trigger in self.clauses
            for part in parts_of(trigger)
        )

    @property
    def watch(self) -> Any:
        """The joint watch of all its triggers, or None if it has none."""
        return watch_of(*self.triggers) if self.triggers else None

    @property
    def is_linear_far_out(self) -> bool:
        return False

    def unrounded(self) -> Self:
        if not self.triggers or self.triggers[0].monitoring is None:
            return self
        exact = [unrounded(trigger, self.maturity) for trigger in self.triggers]
        bare = self.with_triggers(trigger.altered(monitoring=None) for trigger in self.triggers)
        moved = dates_on_fixings(bare, exact[0][0].monitoring, self.maturity, exact[0][1])
        return moved.with_triggers(trigger for trigger, _ in exact)

    def terms(self) -> Self:
        return self.unrounded()

    def program(self, market: Any) -> "ProductProgram":
        return ProductProgram(self, market)

    def after(self, time: Number, spot: Number) -> Self:
        aged = self.aged(time)
        if (decay := self.continuous_decay) is not None:
            return aged.decayed(time * decay.watch.beyond(spot))
        return aged.with_clocks(x.watch.run_on(time, spot).clock for x in aged.clocks)

    def following(self, earlier: Self) -> Self:
        """The last step of `advance` from `earlier`: update any field that events do not."""
        return self

    def decayed(self, years: Number) -> Self:
        """The contract once its `continuous_decay` has run for so long."""
        raise NotImplementedError


class ProductProgram(Program):
    """Dates up to today have passed, but a maturity of today is still to be paid."""

    contract: Product

    ways: ClassVar[tuple[str, ...]] = ("early",)
    settles = True
    """Whether the events of the maturity happen."""

    @property
    def has_choices(self) -> bool:
        shapes = map_numbers(_one_element, self.contract)
        return any(map(has_chooser, _events(*_flattened(shapes))["rights"]))

    @property
    def is_never_negative(self) -> bool:
        return False

    @property
    def ends_when_latched(self) -> Real:
        rights = self.contract.rights(Moment.at(0.0, jnp.ones(())))
        return any(x.clock is not None and not has_chooser(x) for x in rights)

    @property
    def tally(self) -> Real | None:
        return vars(self.contract).get(self.contract.tally_field or "")

    @property
    def decay(self) -> Decay | None:
        return self.contract.continuous_decay

    @property
    def dates(self) -> jax.Array:
        return jnp.asarray(self.contract.dates)

    def unsettled(self) -> Self:
        program = copy.copy(self)
        program.settles = False
        return program

    def breaks(self, time: Real) -> jax.Array:
        return jnp.array(self.contract.levels(time), float)

    def landmarks(self, deviation: jax.Array) -> Landmarks:
        levels = jax.vmap(self.breaks)(jnp.maximum(jnp.append(self.dates, self.maturity), 0.0))
        levels = jnp.where((levels > 0) & (levels < np.inf), levels, jnp.nan)
        bends = jnp.nan_to_num(jnp.hstack([jnp.nanmin(levels, 0), jnp.nanmax(levels, 0)]))
        has_edges = bool(self.contract.at_fixing(Moment.at(self.maturity, jnp.ones(()))))
        return Landmarks(bends, edges=self.breaks(0.0)[:_MOST_EDGES] if has_edges else None)

    def at_fixing(self, now: Moment) -> list[Event]:
        return self.contract.at_fixing(now)

    def on_date(self, now: Moment) -> list[Event]:
        is_last = now.time >= self.maturity - ROUND_OFF
        is_date = (abs(self.dates - now.time) <= ROUND_OFF).any() & (now.time > ROUND_OFF)
        is_due = jnp.where(is_last, self.settles, is_date)
        events = [*self.contract.on_date(now), End(0.0, is_last)]
        over = End(0.0, (self.contract.ended > 0) & (now.time <= 0))
        return [over, *(x.altered(chance=x.chance * is_due) for x in events)]

    def rights(self, now: Moment) -> list[Event]:
        return self.contract.rights(now)


def _one_element(value: Any, spec: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(value.shape[value.ndim - spec.axes :], jnp.result_type(float))


def _flattened(shapes: Product) -> tuple[Any, tuple[Any, ...]]:
    leaves, structure = jax.tree.flatten(shapes)
    return structure, tuple(leaves)


@functools.lru_cache(256)
def _events(structure: Any, leaves: tuple[Any, ...]) -> dict[str, Any]:
    """What each hook gives for one contract of these shapes at two prices, without its numbers."""
    found: dict[str, Any] = {}

    def ask(product: Product, now: jax.Array, prices: jax.Array) -> None:
        for hook in _HOOKS:
            events = getattr(product, hook)(Moment.at(now, prices))
            where = f"{type(product).__name__}.{hook}"
            if not isinstance(events, list | tuple) or not all(
                isinstance(x, End if hook == "rights" else Pay | Tally | End) for x in events
            ):
                kinds = "End" if hook == "rights" else "Pay, Tally and End"
                raise ValueError(f"{where} must return a list of {kinds}, not {events!r}")
            if any(np.shape(x) not in ((), (2,)) for x in jax.tree.leaves(events)):
                raise ValueError(f"{where} must give one number for each price, or one for all")
            found[hook] = jax.tree.map(lambda x: x if isinstance(x, float) else True, events)

    time = jax.ShapeDtypeStruct((), jnp.result_type(float))
    jax.eval_shape(ask, jax.tree.unflatten(structure, leaves), time, time.update(shape=(2,)))
    return found


def _check_events(structure: Any, leaves: tuple[Any, ...]) -> None:
    """Raise a ValueError that names any hook whose events cannot be run."""
    product, hooks = jax.tree.unflatten(structure, leaves), _events(structure, leaves)
    names, owner = [name for name, _ in product.clauses], type(product).__name__
    if not any(hooks.values()):
        raise ValueError(f"{owner} has no event: define on_date, at_fixing or rights")
    has_tally = product.tally_field is not None and vars(product)[product.tally_field] is not None
    has_fixings = bool(names) and product.triggers[0].monitoring is not None
    for hook, event in ((hook, x) for hook, events in hooks.items() for x in events):
        reads_tally = isinstance(event, Tally) or event.per_tally is not None
        for is_wrong, cause in (
            (event.clock not in (None, *names), f"names the clock {event.clock!r}, and has none"),
            (reads_tally and not has_tally, "uses a tally: name its field in tally_field"),
            (has_chooser(event) and has_tally, "has a chooser, which cannot go with a tally"),
            (hook == "at_fixing" and not has_fixings, "needs a trigger with monitoring"),
        ):
            if is_wrong:
                raise ValueError(f"{owner}.{hook} {cause}")
