"""Finite differences."""

from jaxparis.methods.induction.grids.dirichlet_to_neumann import DirichletToNeumann
from jaxparis.methods.induction.grids.finite_difference import FiniteDifference

__all__ = ["DirichletToNeumann", "FiniteDifference"]
