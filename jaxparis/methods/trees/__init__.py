"""Binomial and trinomial trees, and counts of their paths."""

from jaxparis.methods.trees.costabile import Costabile, boyle_lau_steps
from jaxparis.methods.trees.gaudenzi_zanette import GaudenziZanette
from jaxparis.methods.trees.li_zhao import LiZhao
from jaxparis.methods.trees.one_touch import CoxRossRubinstein, ForwardTracking, Reflection
from jaxparis.methods.trees.tung import Tung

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
