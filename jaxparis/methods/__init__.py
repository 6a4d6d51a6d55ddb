"""Pricing methods: frozen settings objects to pass as `method=`."""

from jaxparis.methods.base import Method
from jaxparis.methods.closed_form import ClosedForm
from jaxparis.methods.laplace import Laplace

__all__ = ["ClosedForm", "Laplace", "Method"]
