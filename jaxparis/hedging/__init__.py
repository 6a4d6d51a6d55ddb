"""Hedging experiments. Strategies, risk measures and results are reached as `jp.hedging.Band`."""

# ruff: noqa: F401
from jaxparis.hedging.figures import Figures
from jaxparis.hedging.policy import Policy, train_policy
from jaxparis.hedging.results import Hedge, Record, Split
from jaxparis.hedging.risk import Figure, Summary, entropic_risk, expected_shortfall
from jaxparis.hedging.running import hedge
from jaxparis.hedging.static import fit_static
from jaxparis.hedging.strategies import Band, Neutral, State, Static, delta, minimum_variance

__all__ = ["Hedge", "hedge", "train_policy"]
