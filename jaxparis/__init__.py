"""Parisian and ParAsian options, priced as arrays in JAX."""

# ruff: noqa: F403
import os

import jax

from jaxparis import methods, plot
from jaxparis._version import __version__
from jaxparis.bonds import *
from jaxparis.book import BookError, load_book, price_book
from jaxparis.calibration import *
from jaxparis.contracts.advance import *
from jaxparis.contracts.convertible import *
from jaxparis.contracts.option import Option
from jaxparis.contracts.payoffs import Call, Cash, Put
from jaxparis.contracts.schedules import Fixings, Schedule
from jaxparis.contracts.soft import *
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.greeks import Greeks, greeks
from jaxparis.hedging import *
from jaxparis.implied import *
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import *
from jaxparis.markets.curves import Dividends, LocalVol, RateCurve, VolCurve
from jaxparis.markets.stochastic import *
from jaxparis.portfolio import Portfolio
from jaxparis.pricing import Evaluation, evaluate, price
from jaxparis.simulation import *
from jaxparis.status import AccuracyWarning, Status
from jaxparis.stopping import StoppingTime, stopping_time

# No module makes a JAX array on import, so this comes in time for all of them.
if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

__all__ = [
    "AccuracyWarning",
    "BlackScholes",
    "BookError",
    "Call",
    "Cash",
    "Dividends",
    "Evaluation",
    "Fixings",
    "Greeks",
    "LocalVol",
    "MovingWindow",
    "Option",
    "ParAsian",
    "Parisian",
    "Portfolio",
    "Put",
    "RateCurve",
    "Schedule",
    "Status",
    "StoppingTime",
    "Touch",
    "VolCurve",
    "__version__",
    "evaluate",
    "greeks",
    "load_book",
    "methods",
    "plot",
    "price",
    "price_book",
    "stopping_time",
]
