"""Pricing methods: frozen settings objects to pass as `method=`."""

from jaxparis.methods.american import ExponentialBoundary, IntegralEquation
from jaxparis.methods.avellaneda_wu import AvellanedaWu
from jaxparis.methods.base import Method
from jaxparis.methods.closed_form import ClosedForm
from jaxparis.methods.convertible import ConvertibleGrid
from jaxparis.methods.dassios_lim import DassiosLim
from jaxparis.methods.grids import DirichletToNeumann, FiniteDifference
from jaxparis.methods.laplace import Laplace
from jaxparis.methods.monte_carlo import MonteCarlo
from jaxparis.methods.quadrature import Quadrature
from jaxparis.methods.soft import SoftAverage
from jaxparis.methods.trees import (
    Costabile,
    CoxRossRubinstein,
    ForwardTracking,
    GaudenziZanette,
    LiZhao,
    Reflection,
    Tung,
    boyle_lau_steps,
)

__all__ = [
    "AvellanedaWu",
    "ClosedForm",
    "ConvertibleGrid",
    "Costabile",
    "CoxRossRubinstein",
    "DassiosLim",
    "DirichletToNeumann",
    "ExponentialBoundary",
    "FiniteDifference",
    "ForwardTracking",
    "GaudenziZanette",
    "IntegralEquation",
    "Laplace",
    "LiZhao",
    "Method",
    "MonteCarlo",
    "Quadrature",
    "Reflection",
    "SoftAverage",
    "Tung",
    "boyle_lau_steps",
]
