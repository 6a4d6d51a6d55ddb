"""Headers that name a field only if the cells beneath them agree.

A `Position` may be a side, a quantity or a place in a list, and a `Side` may be bid or ask.
"""

import re
from collections.abc import Callable, Sequence
from functools import partial

from jaxparis.book.parsing import dates, numbers, words
from jaxparis.book.parsing.cells import is_nothing
from jaxparis.book.parsing.headers import squeezed
from jaxparis.book.parsing.numbers import Unreadable
from jaxparis.book.parsing.two_triggers import NAMES as TRIGGER_NAMES
from jaxparis.book.trades import WORDS
from jaxparis.markets.currencies import currency_code

_CASH_DIVIDENDS = (
    "dividendamount divamount divamt dividendamt cashdividend cashdiv dividendcash divcash "
    "dividendpershare divpershare dps discretedividend annualdividend nextdividend"
)
_DAYS_LEFT = "daystoexpiry daystoexpiration daystomaturity dte"
_STATUSES = "status tradestatus state inputstatus"
_SIGNS = "side buysell buyorsell bs longshort longorshort ls"
"""The names under which 1 and −1 are sides, and no quantities."""

ALIASES = {
    "payoff": "callorput putorcall pc right optionright putcallind putcallindicator payofftype",
    "type": "opttype instrumenttype contracttype structure",
    "strike": "strikepx strikelevel strikerate strk",
    "amount": "payout payoutamount cashpayout cashamount digitalamount amount",
    "maturity": "expirydt expdate exp expires maturitydt matdate optionexpiry exercisedate "
    f"yearstoexpiry yearstomaturity timetoexpiration {_DAYS_LEFT}",
    "exercise": "optionstyle optstyle exstyle exerstyle extype optionexercise optionexercisestyle "
    "optionexercisetype americaneuropean europeanamerican amereuro euroamer ae ea",
    "knock": "knockinout knockinknockout kiko koki inorout barrierinout",
    "clock": "parisiantype windowtype",
    "direction": "upordown barrierside knockdirection barrierupdown",
    "barrier": "barrierpx barrierrate knocklevel",
    **TRIGGER_NAMES,
    "below": "lowbarrier barrierlow barrierdown lowerbarrierlevel",
    "above": "highbarrier barrierhigh barrierup upperbarrierlevel",
    "reference": "initialfixing initiallevel referencelevel refspot",
    "window": "parisianwindow barrierwindow triggerwindow windowsize windowperiod",
    "elapsed": "elapsedwindow windowelapsed clockelapsed",
    "monitoring": "barriermonitoring monitoringfreq monitoringtype barrierobservation obsfreq "
    "obsfrequency observationfreq observationtype fixingfreq barrierfrequency",
    "triggered": "knocked isknocked hasknocked knockstatus knockedinout barrierhit barrierstatus "
    "barrierstate barriertouched barrierbreached barriertriggered barrierevent istriggered "
    f"triggerstatus touched breached hit kostatus knockoutstatus {_STATUSES}",
    "knocked_out": "knockedout isknockedout kohit kotriggered",
    "knocked_in": "knockedin isknockedin kihit kitriggered kistatus knockinstatus",
    "rebate": "cashrebate korebate rebateamt rebatevalue",
    "rebate_at": "rebatepaid rebatepayment rebatetype rebatetime",
    "spot": "spotpx spotrate spotlevel fxspot underlyingspot underlyingpx underlyinglevel undprice "
    "undpx shareprice",
    "vol": "impvol implvol ivol",
    "rate": "rdom domrate domesticinterestrate discountrate rfr ir",
    "dividend_yield": "rf rfor rforeign forrate fgnrate foreigninterestrate foreignriskfreerate "
    f"foreignyield foreignir dividendrate divrate divyld dvdyld {_CASH_DIVIDENDS}",
    "start_date": "start startdt barrierstart barrierstartdate observationstart "
    "observationstartdate monitoringstart monitoringstartdate",
    "trade_date": "tradedate tradedt trddate dealdate transactiondate executiondate tradedon "
    "traded inceptiondate inception",
    "underlying": "underlyingticker underlyingsymbol underlyingname underlyingasset undl und "
    "ccypair currencypair pair stock",
    "side": f"{_SIGNS} boughtsold tradeside "
    "tradedirection buysellindicator buysellflag position pos positiontype action tradetype",
    "quantity": "position pos positionsize netposition netqty netquantity signedqty tradeqty "
    "tradequantity units contracts lots size numberofoptions noofoptions numoptions "
    "numberofcontracts noofcontracts numcontracts",
    "notional": "notional notionalamount notionalamt nominal nominalamount faceamount",
    "notional_currency": "notionalcurrency notionalccy nominalcurrency nominalccy",
    "currency": "currency ccy curr crncy tradecurrency tradeccy pricecurrency priceccy",
    "spread": "spread creditspread",
    "intensity": "intensity hazardrate hazard defaultintensity",
    "recovery": "recovery recoveryrate",
    "share_loss": "shareloss",
    "credit_model": "creditmodel",
}
"""Each field's names, squeezed, and the likelier first."""

IMPLIED_UNITS = dict.fromkeys(_DAYS_LEFT.split(), "days") | dict.fromkeys(
    _CASH_DIVIDENDS.split(), "$"
)
"""The units that some names give without brackets."""

_FREQUENCY = r"continuous|discrete|daily|weekly|monthly|^\d+ ?(b?d|w|m)$"


def fits(field: str, name: str, cells: Sequence[str]) -> bool:
    """Whether a column with this squeezed name and these distinct filled cells holds `field`.

    One cell of the field's kind is enough: the others then cost their rows, where to pass the
    column over would give wrong prices.
    """
    cells = [cell for cell in cells if not is_nothing(cell)]
    field = field.partition("_")[2] if field in TRIGGER_NAMES else field
    if not cells:
        return field not in ("side", "quantity", "notional") and name not in _STATUSES.split()
    if name in _STATUSES.split():  # Most such columns are about booking or pricing.
        return all(_reads(words.knocked, cell) for cell in cells) and any(map(says_knocked, cells))
    # Without a −1, a 1 is as likely a code.
    if name in _SIGNS.split() and {"-1", "-1.0"} & set(cells):
        return all(_reads(words.side, cell) for cell in cells)
    return any(_is_of(field, cell) for cell in cells)


def says_knocked(cell: str) -> bool:
    """Whether a cell says, whatever its header, that a barrier has fired."""
    return bool(re.fullmatch("knocked(in|out)?|barrierhit|k[io]|triggered|touched", squeezed(cell)))


def _is_of(field: str, cell: str) -> bool:
    if field == "exercise" and squeezed(cell).startswith("bermud"):
        return True  # To be refused, rather than priced as a European.
    if field in WORDS or field == "type":
        return _reads(partial(words.meanings, field=field), cell)
    if field == "side":
        return cell[0].isalpha() and _reads(words.side, cell)
    if field in ("triggered", "knocked_in", "knocked_out"):
        return _reads(words.knocked, cell)
    if field == "monitoring":
        return bool(re.search(_FREQUENCY, cell.casefold()))
    if field.endswith("currency"):
        return bool(re.fullmatch("[A-Z]{3}", currency_code(cell)))
    if field in ("underlying", "credit_model"):
        return not _is_number(cell)
    if field in ("start_date", "trade_date"):
        return _is_date(cell)
    return _is_number(cell) or (field == "maturity" and _is_date(cell))


def _is_number(cell: str) -> bool:
    return _reads(partial(numbers.quantity, mark=".", delimiter=","), cell)


def _is_date(cell: str) -> bool:
    return any(_reads(partial(dates.day_number, order=order), cell) for order in ("dmy", "mdy"))


def _reads(parse: Callable[[str], object], cell: str) -> bool:
    try:
        return parse(cell) is not None
    except Unreadable:
        return False
