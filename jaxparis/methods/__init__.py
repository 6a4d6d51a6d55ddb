"""Pricing methods: frozen settings objects to pass as `method=`."""

# ruff: noqa: F401, F403
from jaxparis.methods.american import *
from jaxparis.methods.avellaneda_wu import *
from jaxparis.methods.base import Method
from jaxparis.methods.closed_form import ClosedForm
from jaxparis.methods.convertible import *
from jaxparis.methods.dassios_lim import *
from jaxparis.methods.grids import *
from jaxparis.methods.laplace import Laplace
from jaxparis.methods.monte_carlo import *
from jaxparis.methods.quadrature import *
from jaxparis.methods.trees import *
