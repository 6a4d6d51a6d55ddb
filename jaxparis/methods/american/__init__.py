"""American options without a trigger."""

from jaxparis.methods.american.exponential import ExponentialBoundary
from jaxparis.methods.american.integral_equation import IntegralEquation

__all__ = ["ExponentialBoundary", "IntegralEquation"]
