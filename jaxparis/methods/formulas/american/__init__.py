"""American options without a trigger."""

from jaxparis.methods.formulas.american.exponential import ExponentialBoundary
from jaxparis.methods.formulas.american.integral_equation import IntegralEquation

__all__ = ["ExponentialBoundary", "IntegralEquation"]
