"""Hedging experiments. Strategies, risk measures and results are reached as `jp.hedging.Band`."""

# ruff: noqa: F401
from jaxparis.hedging.experiment import Record
from jaxparis.hedging.policy import Policy, train_policy
from jaxparis.hedging.risk import Figure, Summary, entropic_risk, expected_shortfall
from jaxparis.hedging.strategies import Band, State, delta
from jaxparis.hedging.verb import Hedge, hedge

__all__ = ["Hedge", "hedge", "train_policy"]
