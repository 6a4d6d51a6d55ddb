"""Pricing methods: frozen settings objects to pass as `method=`."""

from jaxparis.methods.base import Method
from jaxparis.methods.formulas.american import ExponentialBoundary, IntegralEquation
from jaxparis.methods.formulas.closed_form import ClosedForm
from jaxparis.methods.formulas.fourier import Fourier
from jaxparis.methods.formulas.laplace import Laplace
from jaxparis.methods.formulas.quoted import QuotedVol
from jaxparis.methods.formulas.soft import SoftAverage
from jaxparis.methods.induction.resolutions import (
    ConvertibleGrid,
    FiniteDifference,
    MarkovChain,
    Quadrature,
)
from jaxparis.methods.monte_carlo import MonteCarlo
from jaxparis.methods.papers.avellaneda_wu import AvellanedaWu
from jaxparis.methods.papers.avellaneda_wu.dirichlet_to_neumann import DirichletToNeumann
from jaxparis.methods.papers.dassios_lim import DassiosLim
from jaxparis.methods.papers.trees import (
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
    "Fourier",
    "GaudenziZanette",
    "IntegralEquation",
    "Laplace",
    "LiZhao",
    "MarkovChain",
    "Method",
    "MonteCarlo",
    "Quadrature",
    "QuotedVol",
    "Reflection",
    "SoftAverage",
    "Tung",
    "boyle_lau_steps",
]
