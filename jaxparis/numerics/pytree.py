"""`Node`, the immutable, validated pytree behind every contract, market and method."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import MISSING
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Generic,
    NamedTuple,
    Self,
    TypeAlias,
    TypeVar,
    dataclass_transform,
)

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxparis.numerics.printing import written
from jaxparis.numerics.rules import FINITE, Condition, Rule, as_floats, enforce

Number: TypeAlias = jax.Array
"""An array, concrete or traced."""

Real: TypeAlias = jax.Array | np.ndarray | float
"""What a kernel's function takes where a constant will do for an array."""

Numbers: TypeAlias = ArrayLike | Sequence[ArrayLike] | Sequence[Sequence[ArrayLike]]
"""What a user may give for numbers: one, an array, or lists of them."""

_Given = TypeVar("_Given")
_Held = TypeVar("_Held")


class Converted(Generic[_Given, _Held]):
    """The annotation of a field that is given as one type, and then holds another."""

    if TYPE_CHECKING:

        def __get__(self, node: object, owner: type) -> _Held: ...
        def __set__(self, node: object, value: _Given) -> None: ...


Floats: TypeAlias = Converted[Numbers, jax.Array]
"""A field of `Numbers`, which it holds as an array of floats."""

FloatsOr: TypeAlias = Converted[Numbers | _Given, Any]
"""The same, or else a curve, a schedule or None, which it holds as it is."""


class Spec(NamedTuple):
    """How a numeric field is checked and batched."""

    rule: Rule
    axes: int
    date: bool
    also: tuple[type, ...]


def number(
    rule: Rule = FINITE,
    *,
    default: Any = MISSING,
    axes: int = 0,
    date: bool = False,
    also: tuple[type, ...] = (),
    kw_only: Any = MISSING,
) -> Any:
    """Declare a field that holds floats, or else a node of a class in `also`.

    The last `axes` axes belong to one element (a list over time, say) and do not broadcast.
    A `date` counts years from the valuation date, so it draws nearer as time passes.
    """
    spec = Spec(rule, axes, date, also)
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"spec": spec})


def static(*, default: Any = MISSING, kw_only: Any = MISSING) -> Any:
    """Declare a hashable field that is part of the structure: a new value compiles anew."""
    return dataclasses.field(default=default, kw_only=kw_only, metadata={"static": True})


# Told that it is frozen, mypy reads an inherited `Converted` field as the type that was given.
@dataclass_transform(eq_default=False, field_specifiers=(number, static))
class Node:
    """A frozen dataclass that is a pytree. Fields not declared otherwise hold child pytrees."""

    _specs: ClassVar[dict[str, Spec]]
    _children: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        fields = dataclasses.fields(dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls))  # type: ignore[arg-type]
        cls._specs = {f.name: f.metadata["spec"] for f in fields if "spec" in f.metadata}
        cls._children = tuple(f.name for f in fields if "static" not in f.metadata)
        _register(cls, cls._children, tuple(f.name for f in fields if "static" in f.metadata))

    def __post_init__(self) -> None:
        owner = type(self).__name__
        for name, spec in self._specs.items():
            value = getattr(self, name)
            absent = value is None and getattr(type(self), name, MISSING) is None
            if not absent and not isinstance(value, spec.also):
                vars(self)[name] = value = as_floats(value, f"{owner}.{name}")
                if value.ndim < spec.axes:
                    raise ValueError(f"{owner}.{name} must be a list of numbers, not {value}")
        self.check_structure()
        batch_shape(self)
        with jax.ensure_compile_time_eval(), np.errstate(invalid="ignore"):
            for name, spec, value in self._numbers():
                enforce(owner, Condition(name, spec.rule.wording, spec.rule.holds(value), value))
            for condition in self.conditions():
                enforce(owner, condition)

    def check_structure(self) -> None:
        """Raise a ValueError if the classes, words or lengths of the fields make no sense."""

    def conditions(self) -> Iterator[Condition]:
        """The requirements on numbers that no single field's rule can state, per element."""
        return iter(())

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed. A dotted name reaches into a field.

        >>> import jaxparis as jp
        >>> option = jp.Option(jp.Call(100), 1.0, knock_out=jp.Touch(above=120))
        >>> float(option.replace(**{"knock_out.above": 125}).knock_out.above)
        125.0
        """
        for name in {x for x in changes if "." not in x} - {*vars(self)}:
            children = {k: x for k, x in vars(self).items() if isinstance(x, Node)}
            owners = [f"{field}.{name}" for field, x in children.items() if name in vars(x)]
            advice = f': write replace(**{{"{owners[0]}": ...}})' if owners else ""
            raise TypeError(f"this {type(self).__name__} has no field {name}{advice}")
        return dataclasses.replace(self, **self._own(changes, "replace"))  # type: ignore[type-var]

    def _own(self, changes: dict[str, Any], copy: str) -> dict[str, Any]:
        """`changes` with dotted names applied to the child nodes, by their method named `copy`."""
        own = {name: value for name, value in changes.items() if "." not in name}
        inner: dict[str, dict[str, Any]] = {}
        for name in changes.keys() - own.keys():
            field, rest = name.split(".", 1)
            inner.setdefault(field, {})[rest] = changes[name]
        for field, further in inner.items():
            node = own.get(field, vars(self).get(field))
            if not isinstance(node, Node) or {x.split(".")[0] for x in further} - {*vars(node)}:
                names = ", ".join(f"{field}.{rest}" for rest in further)
                raise ValueError(f"this {type(self).__name__} has no {names}")
            own[field] = getattr(node, copy)(**further)
        return own

    @classmethod
    def unchecked(cls, **fields: Any) -> Self:
        """An instance with exactly these fields, neither converted nor validated."""
        node = object.__new__(cls)
        vars(node).update(fields)
        return node

    def altered(self, **changes: Any) -> Self:
        """A copy with some fields changed, neither converted nor validated: for kernels."""
        return self.unchecked(**(vars(self) | self._own(changes, "altered")))

    def aged(self, time: Number) -> Self:
        """The same thing seen `time` years later: every date in it is that much nearer."""
        dates = {
            name: value - (time[..., None] if spec.axes and np.ndim(time) else time)
            for name, spec, value in self._numbers()
            if spec.date
        }
        return self._map_nodes(lambda node: node.aged(time)).altered(**dates)

    def _numbers(self) -> Iterator[tuple[str, Spec, Any]]:
        for name, spec in self._specs.items():
            value = getattr(self, name)
            if value is not None and not isinstance(value, Node):
                yield name, spec, value

    def _nodes(self, without: tuple[str, ...] = ()) -> Iterator["Node"]:
        for name in self._children:
            value = None if name in without else getattr(self, name)
            for item in value if isinstance(value, tuple) else (value,):
                if isinstance(item, Node):
                    yield item

    def _map_nodes(self, change: Callable[[Any], Any]) -> Self:
        def visit(value: Any) -> Any:
            if isinstance(value, tuple):
                return tuple(map(visit, value))
            return change(value) if isinstance(value, Node) else value

        return self.altered(**{name: visit(getattr(self, name)) for name in self._children})

    def written(self, name: str) -> str:
        """One field, as it prints."""
        return written(vars(self).get(name))

    def __repr__(self) -> str:
        """As a person would write it: arguments in their order, and without the defaults."""
        fields = sorted(dataclasses.fields(self), key=lambda x: x.kw_only is True)  # type: ignore[arg-type]
        defaults = {x.name: x.default for x in fields}
        defaults |= {name: 0.0 for name in self._specs if defaults[name] is False}
        texts = ((x, self.written(x), written(usual)) for x, usual in defaults.items())
        given = (f"{name}={text}" for name, text, usual in texts if text not in (usual, "None"))
        return f"{type(self).__name__}({', '.join(given)})"

    def __eq__(self, other: object) -> bool:
        mine, structure = jax.tree.flatten(self)
        theirs, other_structure = jax.tree.flatten(other)
        return structure == other_structure and all(  # type: ignore[operator]
            bool(jnp.array_equal(a, b)) for a, b in zip(mine, theirs, strict=True)
        )

    def __hash__(self) -> int:
        return hash(jax.tree.structure(self))


def _register(cls: type[Node], children: tuple[str, ...], statics: tuple[str, ...]) -> None:
    keys = [jax.tree_util.GetAttrKey(name) for name in children]

    def flatten(node: Node) -> tuple[list[Any], tuple[Any, ...]]:
        fields = vars(node)
        return [fields[name] for name in children], tuple([fields[name] for name in statics])

    def flatten_with_keys(node: Node) -> tuple[list[Any], tuple[Any, ...]]:
        values, structure = flatten(node)
        return list(zip(keys, values, strict=True)), structure

    def unflatten(structure: Any, values: Any) -> Node:
        # JAX rebuilds nodes around cotangents and placeholders, which must not be validated.
        return cls.unchecked(**dict(zip(children + statics, (*values, *structure), strict=True)))

    jax.tree_util.register_pytree_with_keys(cls, flatten_with_keys, unflatten, flatten)


def map_numbers(change: Callable[[Any, Spec], Any], node: Any) -> Any:
    """`node` with `change(array, spec)` in place of every numeric field, at any depth."""
    changed = {name: change(value, spec) for name, spec, value in node._numbers()}
    return node._map_nodes(lambda child: map_numbers(change, child)).altered(**changed)


def batch_shapes(
    *nodes: Node, without: tuple[str, ...] = ()
) -> Iterator[tuple[str, tuple[int, ...]]]:
    """The name and the broadcasting part of the shape of every numeric field, at any depth."""
    for node in nodes:
        for name, spec, value in node._numbers():
            shape = getattr(value, "shape", ())
            if name not in without:
                yield name, shape[: len(shape) - spec.axes]
        yield from batch_shapes(*node._nodes(without), without=without)


def batch_shape(*nodes: Node, without: tuple[str, ...] = ()) -> tuple[int, ...]:
    """The shape that all numeric fields broadcast to, `without` the fields of these names."""
    shapes = [(name, shape) for name, shape in batch_shapes(*nodes, without=without) if shape]
    try:
        return np.broadcast_shapes(*(shape for _, shape in shapes)) if shapes else ()
    except ValueError:
        listing = ", ".join(f"{name} {shape}" for name, shape in shapes)
        raise ValueError(f"these shapes do not broadcast together: {listing}") from None


def sanitized(node: Any) -> tuple[Any, Number]:
    """`node` with stand-ins for bad numbers, and the mask of the elements that had none.

    Each field is mended at its own shape, so the axes of a grid stay separate.
    """
    masks = []

    def mend(value: Any, spec: Spec) -> Any:
        holds = spec.rule.holds(value)
        masks.append(jnp.all(holds, axis=tuple(range(-spec.axes, 0))))
        return jnp.where(holds, value, spec.rule.stand_in)

    def collect(parent: Node) -> None:
        masks.extend(condition.holds for condition in parent.conditions())
        for child in parent._nodes():
            collect(child)

    mended = map_numbers(mend, node)
    collect(mended)
    valid = jnp.asarray(True)
    for mask in sorted(masks, key=jnp.size):
        valid = valid & mask
    return mended, valid
