"""Binomial and trinomial trees, and counts of their paths."""

from jaxparis.methods.papers.trees.costabile import Costabile, boyle_lau_steps
from jaxparis.methods.papers.trees.gaudenzi_zanette import GaudenziZanette
from jaxparis.methods.papers.trees.li_zhao import LiZhao
from jaxparis.methods.papers.trees.one_touch import CoxRossRubinstein, ForwardTracking, Reflection
from jaxparis.methods.papers.trees.tung import Tung

__all__ = [
    "Costabile",
    "CoxRossRubinstein",
    "ForwardTracking",
    "GaudenziZanette",
    "LiZhao",
    "Reflection",
    "Tung",
    "boyle_lau_steps",
]
