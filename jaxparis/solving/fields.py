"""The number that `solve` varies: where it lies, and between which bounds it is sought."""

import dataclasses
import difflib
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxparis.contracts.option import Contract
from jaxparis.contracts.triggers import Trigger
from jaxparis.markets.black_scholes import Market
from jaxparis.numerics.pytree import Node, Number
from jaxparis.numerics.rules import COUNT, FLAG, FRACTION, Rule, array_module

_Node = TypeVar("_Node", bound=Node)

_FIXED_BOUNDS = {
    "vol": (0.01, 4.0),
    "rate": (-0.1, 0.5),
    "dividend_yield": (-0.1, 0.5),
    "spread": (0.0, 1.0),
    "coupon_rate": (0.0, 1.0),
    "intensity": (0.0, 1.0),
}
_LEVEL_REACH = 4.0
"""By default a barrier or a strike is sought within this factor of the spot."""
_USUAL_COUNT = 64


@dataclasses.dataclass(frozen=True)
class Unknown:
    """The number at `path` in the contracts with the indices `holdings`, or else in the market."""

    path: tuple[str, ...]
    holdings: tuple[int, ...]

    @classmethod
    def named(cls, name: str, contracts: Sequence[Contract], market: Market) -> "Unknown":
        """The field with this dotted name. A first part such as "1" picks one holding."""
        if not isinstance(name, str):
            raise ValueError(f"field must be a name such as 'knock_out.above', not {name!r}")
        first, *rest = path = tuple(name.split("."))
        places = range(len(contracts))
        if first.isdecimal() and int(first) in places:
            places, path = range(int(first), int(first) + 1), tuple(rest)
        holdings = tuple(i for i in places if path in set(_paths(contracts[i])))
        if holdings or path in set(_paths(market)):
            return cls(path, holdings)
        known = [*dict.fromkeys(".".join(p) for node in (*contracts, market) for p in _paths(node))]
        near = [x for x in known if x.endswith(f".{name}")] or difflib.get_close_matches(
            name, known
        )
        hint = f"did you mean {near[0]!r}?" if near else f"they are {', '.join(known)}"
        raise ValueError(f"field {name!r} is not a number of this contract or market: {hint}")

    def set(
        self, contracts: Sequence[Contract], market: Market, value: ArrayLike
    ) -> tuple[tuple[Contract, ...], Market]:
        """The contracts and the market with this value in the field, not validated."""
        if not self.holdings:
            return tuple(contracts), _with(market, self.path, value)
        changed = (
            _with(x, self.path, value) if i in self.holdings else x for i, x in enumerate(contracts)
        )
        return tuple(changed), market

    def owner(self, contracts: Sequence[Contract], market: Market) -> Any:
        """The node that has the field: the first, if several holdings have it."""
        node = contracts[self.holdings[0]] if self.holdings else market
        for name in self.path[:-1]:
            node = getattr(node, name)
        return node

    def rule(self, contracts: Sequence[Contract], market: Market) -> Rule:
        return self.owner(contracts, market)._specs[self.path[-1]].rule

    def step(self, contracts: Sequence[Contract], market: Market) -> Number | None:
        """The step of a clock on fixings, whose price moves only with each whole one, or None."""
        owner = self.owner(contracts, market)
        is_count = isinstance(owner, Trigger) and self.path[-1] in ("window", "elapsed")
        return owner.step if is_count else None

    def usual_bounds(
        self, contracts: Sequence[Contract], market: Market, price: ArrayLike
    ) -> tuple[Any, Any]:
        """Where the field is sought if the caller does not say."""
        name, owner = self.path[-1], self.owner(contracts, market)
        spot, xp = market.spot, array_module(*jax.tree.leaves((contracts, market, price)))
        low, high = spot / _LEVEL_REACH, spot * _LEVEL_REACH
        if name in _FIXED_BOUNDS:
            return _FIXED_BOUNDS[name]
        if name == "above" and isinstance(owner.below, np.ndarray | jax.Array):
            return owner.below * (1 + 1e-6), xp.maximum(high, 2 * owner.below)
        if name == "below" and isinstance(owner.above, np.ndarray | jax.Array):
            return xp.minimum(low, owner.above / 2), owner.above * (1 - 1e-6)
        if name in ("above", "below", "strike", "spot", "call_levels", "coupon_levels"):
            return low, high
        if name in ("rebate", "amount", "coupons", "call_coupons", "bonus"):
            return 0.0, 100 * xp.maximum(spot, xp.abs(price))
        if name == "window":
            life, step = contracts[self.holdings[0]].maturity, owner.step
            return 0.0, life if step is None else xp.minimum(life, _USUAL_COUNT * step)
        if self.rule(contracts, market) is FRACTION:
            return 0.0, 1.0
        raise ValueError(f"{'.'.join(self.path)} has no usual range: give bounds=(lowest, highest)")


def _paths(node: Node) -> Iterator[tuple[str, ...]]:
    """The numbers in `node` that can vary freely. One number may stand for a curve or a list."""
    for name, value in vars(node).items():
        spec = node._specs.get(name)
        is_one = spec and (not spec.axes or name in getattr(node, "lists", ()))
        if spec and value is not None and is_one and spec.rule not in (FLAG, COUNT):
            yield (name,)
        if isinstance(value, Node):
            yield from ((name, *path) for path in _paths(value))


def _with(node: _Node, path: tuple[str, ...], value: ArrayLike) -> _Node:
    name, *rest = path
    if name in getattr(node, "lists", ()):
        value = array_module(value).asarray(value)[..., None]
    return node.altered(**{name: _with(getattr(node, name), tuple(rest), value) if rest else value})
