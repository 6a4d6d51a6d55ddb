"""`each`, under the name by which released methods import it."""

from jaxparis.execution.batching import each

__all__ = ["each"]
