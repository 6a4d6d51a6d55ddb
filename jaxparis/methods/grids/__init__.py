"""Finite differences."""

from jaxparis.methods.grids.finite_difference import FiniteDifference

__all__ = ["FiniteDifference"]
