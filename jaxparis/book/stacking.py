"""Bonds as batches that share a kernel."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxparis.contracts.convertible import ConvertibleBond
from jaxparis.contracts.schedules import Schedule
from jaxparis.contracts.triggers import MovingWindow
from jaxparis.methods.induction.sizes import USUAL_FIXINGS
from jaxparis.numerics.pytree import Number
from jaxparis.numerics.static_sizes import rounded_up
from jaxparis.trades.resolved import ResolvedBond


def forms_of(bonds: Mapping[int, ResolvedBond], size: int) -> np.ndarray:
    """A number for each row: the same positive one for bonds that share a kernel, or else 0."""
    found, forms = np.zeros(size, np.int32), dict[Hashable, int]()
    for row, resolved in bonds.items():
        found[row] = forms.setdefault(_form(resolved.bond), len(forms) + 1)
    return found


def stacked(bonds: Sequence[ConvertibleBond]) -> ConvertibleBond:
    """Bonds of one form as a batch, in the form that methods take."""
    return jax.tree.map(lambda *x: np.stack(x), *map(_padded, bonds))


def _form(bond: ConvertibleBond) -> Hashable:
    """What bonds must have in common to share a kernel."""
    bond = _padded(bond)
    leaves, structure = jax.tree.flatten(bond)
    counts = [
        int(x.hits if isinstance(x, MovingWindow) else x.needed(x.step))
        for x in (watch.clock for watch in bond.watches.values())
    ]
    call, reset = bond.call, bond.reset
    extras = (
        [] if call is None else [call.probability < 1, (call.probability < 1) & (call.pause > 0)]
    )
    extras += [] if reset is None else [reset.pause > 0, reset.floor > 0]
    return structure, *map(np.shape, leaves), *counts, *map(bool, extras)


def _padded(bond: ConvertibleBond) -> ConvertibleBond:
    """The bond's terms, with lists of the usual lengths: what is added lies outside its life."""

    def earlier(times: Number | np.ndarray, last: float, least: int) -> np.ndarray:
        extra = rounded_up(len(times), least) - len(times)
        return np.append(last - np.arange(extra)[::-1], times)

    def in_front(values: Number | np.ndarray, times: np.ndarray, value: float) -> np.ndarray:
        return np.pad(values, (len(times) - len(values), 0), constant_values=value)

    changes: dict[str, Any] = {}
    if bond.reset is not None and bond.reset.probability == 0:
        bond = bond.altered(reset=None)
    if (coupons := bond.coupons) is not None:
        times = earlier(coupons.times, coupons.start, least=16)
        start = np.minimum(coupons.start, times[0] - (len(times) > len(coupons.times)))
        changes["coupons"] = coupons.altered(
            times=times, amounts=in_front(coupons.amounts, times, 0), start=start
        )
    if (puts := bond.puts) is not None:
        times = earlier(puts.times, min(float(puts.times[0]), 0) - 1, least=4)
        changes["puts"] = puts.altered(times=times, prices=in_front(puts.prices, times, 0))
    if bond.call is not None and isinstance(price := bond.call.price, Schedule):
        times = earlier(price.times, min(float(price.times[0]), 0) - 1, least=8)
        price = price.altered(times=times, values=in_front(price.values, times, np.inf))
        changes["call"] = bond.call.altered(price=price)
    bond, triggers = bond.altered(**changes), bond.named_triggers
    for name, trigger in triggers.items():
        times = trigger.monitoring.times
        extra = np.arange(rounded_up(len(times), USUAL_FIXINGS) - len(times))
        listed = trigger.monitoring.altered(times=np.append(times, bond.maturity + 1 + extra))
        triggers[name] = trigger.altered(monitoring=listed)
    return bond.with_triggers(triggers.values())
