"""The words in which a `Product` of your own is written. `docs/own-contracts.md` shows how."""

from jaxparis.contracts.program import HOLDER, ISSUER, End, Moment, Pay, Tally
from jaxparis.numerics.pytree import number

__all__ = ["HOLDER", "ISSUER", "End", "Moment", "Pay", "Tally", "number"]
