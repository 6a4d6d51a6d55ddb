"""What the methods for European options without a trigger share, in any model."""

from collections.abc import Iterator
from typing import Any

from jaxparis.contracts.option import Terms
from jaxparis.contracts.payoffs import Ramp


def vanilla_obstacles(terms: Any) -> Iterator[str]:
    """What is not a European call, put, digital or their like."""
    if not isinstance(terms, Terms):
        yield "a contract other than an option"
        return
    if terms.watch is not None:
        yield "an option with a trigger"
    if terms.american:
        yield "American exercise"
    if not isinstance(terms.payoff, Ramp):
        yield f"a {type(terms.payoff).__name__} payoff"
