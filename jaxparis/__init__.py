"""Parisian and ParAsian options, priced as arrays in JAX."""

import os

import jax

from jaxparis import hedging, methods, plot, program, risk
from jaxparis._version import __version__
from jaxparis.analytics import products  # noqa: F401  It extends `chances` and `advance`.
from jaxparis.analytics.bond_quotes import QuoteFigures, quote_figures
from jaxparis.analytics.bonds import Chances, bond_floor, chances, clean_price, parity
from jaxparis.analytics.stopping import StoppingTime, stopping_time
from jaxparis.book import BookError, BookWarning, load_book, price_book, read_market
from jaxparis.book.term_sheet import read_term_sheet
from jaxparis.contracts.advance import advance
from jaxparis.contracts.any_of import AnyOf
from jaxparis.contracts.autocallable import Autocallable
from jaxparis.contracts.clauses import (
    ConditionalPut,
    ContingentConversion,
    IssuerCall,
    MakeWhole,
    Reset,
)
from jaxparis.contracts.convertible import ConvertibleBond, Coupons, Puts
from jaxparis.contracts.fader import Fader
from jaxparis.contracts.option import Option
from jaxparis.contracts.payoffs import (
    AssetCall,
    AssetPut,
    Call,
    Cash,
    DigitalCall,
    DigitalPut,
    Payoff,
    Put,
)
from jaxparis.contracts.product import Product
from jaxparis.contracts.schedules import Fixings, Schedule
from jaxparis.contracts.slips import UnitWarning
from jaxparis.contracts.soft import SoftBarrier
from jaxparis.contracts.step_option import StepOption
from jaxparis.contracts.triggers import MovingWindow, ParAsian, Parisian, Touch
from jaxparis.execution.kernels import enable_cache
from jaxparis.greeks import Greeks, greeks
from jaxparis.hedging import Hedge, hedge, train_policy
from jaxparis.markets.base import Market
from jaxparis.markets.black_scholes import BlackScholes
from jaxparis.markets.credit import BlendedDiscount, HazardRate, TsiveriotisFernandes
from jaxparis.markets.curves import Dividends, LocalVol, RateCurve, VolCurve
from jaxparis.markets.data import MarketData
from jaxparis.markets.levy import Kou, Levy, Merton, NormalInverseGaussian, VarianceGamma
from jaxparis.markets.steps import Move
from jaxparis.markets.stochastic import Bates, Heston
from jaxparis.markets.surface import VolSurface
from jaxparis.markets.surface_fit import QuoteWarning
from jaxparis.portfolio import Portfolio
from jaxparis.pricing import Evaluation, evaluate, price
from jaxparis.simulation import Paths, simulate
from jaxparis.solving import Solution, solve
from jaxparis.solving.calibration import Calibration, calibrate
from jaxparis.solving.implied import ImpliedVol, implied_vol
from jaxparis.status import AccuracyWarning, Status
from jaxparis.support.frames import to_frame
from jaxparis.trades.bond_clauses import BondClause
from jaxparis.trades.bonds import BondTrade
from jaxparis.trades.options import Knock, Trade

# No module makes a JAX array on import, so this comes in time for all of them.
if "JAX_ENABLE_X64" not in os.environ:
    jax.config.update("jax_enable_x64", True)

__all__ = [
    "AccuracyWarning",
    "AnyOf",
    "AssetCall",
    "AssetPut",
    "Autocallable",
    "Bates",
    "BlackScholes",
    "BlendedDiscount",
    "BondClause",
    "BondTrade",
    "BookError",
    "BookWarning",
    "Calibration",
    "Call",
    "Cash",
    "Chances",
    "ConditionalPut",
    "ContingentConversion",
    "ConvertibleBond",
    "Coupons",
    "DigitalCall",
    "DigitalPut",
    "Dividends",
    "Evaluation",
    "Fader",
    "Fixings",
    "Greeks",
    "HazardRate",
    "Hedge",
    "Heston",
    "ImpliedVol",
    "IssuerCall",
    "Knock",
    "Kou",
    "Levy",
    "LocalVol",
    "MakeWhole",
    "Market",
    "MarketData",
    "Merton",
    "Move",
    "MovingWindow",
    "NormalInverseGaussian",
    "Option",
    "ParAsian",
    "Parisian",
    "Paths",
    "Payoff",
    "Portfolio",
    "Product",
    "Put",
    "Puts",
    "QuoteFigures",
    "QuoteWarning",
    "RateCurve",
    "Reset",
    "Schedule",
    "SoftBarrier",
    "Solution",
    "Status",
    "StepOption",
    "StoppingTime",
    "Touch",
    "Trade",
    "TsiveriotisFernandes",
    "UnitWarning",
    "VarianceGamma",
    "VolCurve",
    "VolSurface",
    "__version__",
    "advance",
    "bond_floor",
    "calibrate",
    "chances",
    "clean_price",
    "enable_cache",
    "evaluate",
    "greeks",
    "hedge",
    "hedging",
    "implied_vol",
    "load_book",
    "methods",
    "parity",
    "plot",
    "price",
    "price_book",
    "program",
    "quote_figures",
    "read_market",
    "read_term_sheet",
    "risk",
    "simulate",
    "solve",
    "stopping_time",
    "to_frame",
    "train_policy",
]
