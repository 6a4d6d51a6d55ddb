"""Finite differences."""

from jaxparis.methods.grids.dirichlet_to_neumann import DirichletToNeumann
from jaxparis.methods.grids.finite_difference import FiniteDifference

__all__ = ["DirichletToNeumann", "FiniteDifference"]
