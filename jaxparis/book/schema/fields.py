"""Every field, with its names, its kind and the rule for its values."""

import dataclasses
import difflib
import re
from collections.abc import Iterable

from jaxparis.book.schema import words
from jaxparis.book.schema.headers import Header, header_of
from jaxparis.book.schema.kinds import (
    OWN_CURRENCY,
    Count,
    Date,
    Expiry,
    Frequency,
    Kind,
    Level,
    ListOf,
    Money,
    Number,
    Payout,
    Percentage,
    Phrase,
    Price,
    Size,
    Span,
    Tenor,
    Text,
)
from jaxparis.markets.currencies import currency_code
from jaxparis.numerics.rules import COUNT, FINITE, FRACTION, NON_NEGATIVE, POSITIVE, Rule
from jaxparis.trades.bond_clauses import CLAUSE_FIELDS, window_of
from jaxparis.trades.coupons import day_count_of, frequency_of
from jaxparis.trades.faults import Unreadable
from jaxparis.trades.times import basis_of, squeezed


@dataclasses.dataclass(frozen=True)
class Field:
    """Names are written in lower case, without spaces or punctuation.

    Attributes:
        names: headers that always mean this field, as its own name does.
        aliases: headers that mean it only if their cells fit, the likelier first. A field that
            has its own name among them has no name that is certain.
        requires_any: an alias means this field only in a book that has one of these fields.
        unless: no alias is read if the book has one of these fields under a certain name.
        na_is_empty: whether "n/a" stands for an empty cell, rather than for a missing value.
    """

    kind: Kind
    rule: Rule | None = None
    names: str = ""
    aliases: str = ""
    requires_any: tuple[str, ...] = ()
    unless: tuple[str, ...] = ()
    na_is_empty: bool = True


def _history(cell: str) -> str:
    flags = cell.removeprefix("'").removesuffix(".0").replace(" ", "")
    if flags.strip("01"):
        raise Unreadable("is not a run of 0s and 1s: keep the column as text")
    return flags


def _flag(cell: str) -> bool:
    if cell.casefold() in ("yes", "y", "true", "1", "1.0", "是"):
        return True
    if cell.casefold() in ("no", "n", "false", "0", "0.0", "否"):
        return False
    raise Unreadable("is not yes or no")


def _progress(cell: str) -> tuple[int, tuple[int, int]]:
    if (found := re.fullmatch(r"(\d{1,4}) ?/ ?(\d{1,4}) ?[|｜] ?(\d{1,4})", cell)) is None:
        raise Unreadable("is not a count with its window, such as 3/15 | 30")
    return int(found[1]), window_of(f"{found[2]}/{found[3]}")


def _split(cell: str) -> float:
    """The new shares for each old one, from "2", "3:2" or "1 for 10"."""
    found = re.fullmatch(r"(\d*\.?\d+)(?: ?(?::|-?for-?) ?(\d*\.?\d+))?", cell.replace(",", "."))
    if found is None or not float(found[1]) * float(found[2] or 1) > 0:
        raise Unreadable("is not the new shares for each old one, such as 2 or 3:2")
    return float(found[1]) / float(found[2] or 1)


VOL = Percentage(most=4.0, usual=1.0)
RATE = Percentage(most=0.5, usual=0.1)
SHIFT = Percentage(most=0.99)
_FRACTION = Percentage(most=1.0)
_SMILE = Percentage(most=0.049)
_LEVEL = Percentage(most=2.0, of=" as a percentage of the conversion price")
_NAME = Text(pattern=r".*[^\W\d]")
_CURRENCY = Text(currency_code, pattern=r"[A-Za-z]{3}$|[€£元]$|US\$$")
_FLAG, _HISTORY, _KNOCKED = Text(_flag), Text(_history), Text(words.knocked)
_DAYS = ("d", "day", "days")
_CLOSES = Number(labels=(*_DAYS, "bd"))

BARRIERS = ("barrier", "below", "above", "ki_barrier", "ko_barrier")
CONVERSION_FIELDS = ("conversion_price", "conversion_ratio")
"""A row that fills either is a bond's, and a book without them has no bond's columns."""
STATUS_HEADERS = "status tradestatus state inputstatus"
"""Most columns of these names are about booking or pricing."""
SIDE_HEADERS = "side buysell buyorsell bs longshort longorshort ls"
"""The names under which 1 and −1 are sides, and no quantities."""
_DAYS_LEFT = "daystoexpiry daystoexpiration daystomaturity dte tenordays expirydays"
_CASH_DIVIDENDS = (
    "dividendamount divamount divamt dividendamt cashdividend cashdiv dividendcash divcash "
    "dividendpershare divpershare dps discretedividend annualdividend nextdividend"
)

_WORDS = {
    "payoff": Field(
        Phrase("payoff"),
        names="callput putcall cp",
        aliases="callorput putorcall pc right optionright putcallind putcallindicator payofftype",
    ),
    "type": Field(
        Phrase("type"),
        names="optiontype barriertype kind product producttype",
        aliases="opttype instrumenttype contracttype structure",
        unless=("payoff",),
    ),
    "exercise": Field(
        Phrase("exercise"),
        names="exercisestyle exercisetype style",
        aliases="optionstyle optstyle exstyle exerstyle extype optionexercise optionexercisestyle "
        "optionexercisetype americaneuropean europeanamerican amereuro euroamer ae ea",
        na_is_empty=False,
    ),
    "knock": Field(
        Phrase("knock"),
        names="knocktype inout",
        aliases="knockinout knockinknockout kiko koki inorout barrierinout",
    ),
    "clock": Field(Phrase("clock"), names="clocktype", aliases="parisiantype windowtype"),
    "direction": Field(
        Phrase("direction"),
        names="barrierdirection updown",
        aliases="upordown barrierside knockdirection barrierupdown",
    ),
    "rebate_at": Field(
        Phrase("rebate_at"),
        names="rebatetiming",
        aliases="rebatepaid rebatepayment rebatetype rebatetime",
    ),
}
WORD_FIELDS = (*(field for field in _WORDS if field != "type"), "type")

_TERMS = {
    "strike": Field(
        Level(),
        NON_NEGATIVE,
        names="k strikeprice exerciseprice",
        aliases="strikepx strikelevel strikerate strk",
    ),
    "amount": Field(
        Payout(),
        NON_NEGATIVE,
        aliases="payout payoutamount cashpayout cashamount digitalamount amount",
        na_is_empty=False,
    ),
    "maturity": Field(
        Expiry(),
        NON_NEGATIVE,
        names="t expiry expirydate expiration expirationdate maturitydate tenor timetomaturity "
        "timetoexpiry ttm 到期时间 到期日 到期日期",
        aliases="expirydt expdate exp expires maturitydt matdate optionexpiry exercisedate "
        f"yearstoexpiry yearstomaturity timetoexpiration {_DAYS_LEFT}",
    ),
    "barrier": Field(
        Level(),
        POSITIVE,
        names="b h barrierlevel barrierprice",
        aliases="barrierpx barrierrate knocklevel",
        unless=("below", "above"),
    ),
    "below": Field(
        Level(),
        POSITIVE,
        names="lower lowerbarrier barrierlower downbarrier",
        aliases="lowbarrier barrierlow barrierdown lowerbarrierlevel",
        unless=("barrier",),
    ),
    "above": Field(
        Level(),
        POSITIVE,
        names="upper upperbarrier barrierupper upbarrier",
        aliases="highbarrier barrierhigh barrierup upperbarrierlevel",
        unless=("barrier",),
    ),
    "reference": Field(
        Money(),
        names="referenceprice referencespot refprice initialprice initialspot",
        aliases="initialfixing initiallevel referencelevel refspot",
    ),
}
_CLOCK = {
    "window": Field(
        Tenor(),
        NON_NEGATIVE,
        names="windowlength",
        aliases="parisianwindow barrierwindow triggerwindow windowsize windowperiod",
        requires_any=BARRIERS,
    ),
    "elapsed": Field(
        Tenor(),
        NON_NEGATIVE,
        names="elapsedtime timeelapsed",
        aliases="elapsedwindow windowelapsed clockelapsed",
        requires_any=BARRIERS,
    ),
    "monitoring": Field(
        Frequency(),
        POSITIVE,
        names="monitoringfrequency observation observationfrequency fixings fixingfrequency",
        aliases="barriermonitoring monitoringfreq monitoringtype barrierobservation obsfreq "
        "obsfrequency observationfreq observationtype fixingfreq barrierfrequency",
    ),
    "barrier_style": Field(
        Text(words.barrier_style),
        aliases="barrierstyle barrierexercise monitoringstyle observationstyle knockstyle",
    ),
    "hits": Field(_CLOSES, COUNT),
    "of": Field(_CLOSES, COUNT),
    "history": Field(_HISTORY),
    "triggered": Field(
        _KNOCKED,
        aliases="knocked isknocked hasknocked knockstatus knockedinout barrierhit barrierstatus "
        "barrierstate barriertouched barrierbreached barriertriggered barrierevent istriggered "
        f"triggerstatus touched breached hit kostatus knockoutstatus {STATUS_HEADERS}",
        requires_any=BARRIERS,
    ),
    "knocked_out": Field(
        _KNOCKED,
        aliases="knockedout isknockedout kohit kotriggered",
        requires_any=BARRIERS,
        unless=("triggered",),
    ),
    "knocked_in": Field(
        _KNOCKED,
        aliases="knockedin isknockedin kihit kitriggered kistatus knockinstatus",
        requires_any=BARRIERS,
        unless=("triggered",),
    ),
    "rebate": Field(
        Money(),
        NON_NEGATIVE,
        names="rebateamount",
        aliases="cashrebate korebate rebateamt rebatevalue",
        requires_any=BARRIERS,
        na_is_empty=False,
    ),
    "start_date": Field(
        Date(),
        aliases="start startdt barrierstart barrierstartdate observationstart observationstartdate "
        "monitoringstart monitoringstartdate windowstart windowstartdate",
    ),
    "barrier_end": Field(
        Expiry(),
        names="barrierenddate",
        aliases="barrierexpiry barrierexpirydate observationend observationenddate monitoringend "
        "monitoringenddate obsend obsenddate windowend windowenddate lastobservation "
        "lastobservationdate barrieruntil barrierto enddate end",
        requires_any=BARRIERS,
    ),
    "trade_date": Field(
        Date(),
        aliases="tradedate tradedt trddate dealdate transactiondate executiondate tradedon traded "
        "inceptiondate inception",
    ),
}


def _own_trigger(prefixes: str, field: str) -> Field:
    """A field of one of two triggers, such as "Upper Window" or "Level KO"."""
    endings = ("barrier", "level", "price") if field == "barrier" else (field,)
    names = (
        x for prefix in prefixes.split() for end in endings for x in (prefix + end, end + prefix)
    )
    shared = (_WORDS | _TERMS | _CLOCK)[field]
    return Field(shared.kind, shared.rule, aliases=" ".join(names))


TRIGGER_FIELDS = {
    f"{role}_{field}": _own_trigger(prefixes, field)
    for role, prefixes, own in (
        ("below", "below lower", "knock"),
        ("above", "above upper", "knock"),
        ("ki", "ki knockin", "barrier direction"),
        ("ko", "ko knockout", "barrier direction"),
    )
    for field in (*own.split(), "clock", "window", "elapsed")
}

MARKET_FIELDS = {
    "spot": Field(
        Money(),
        POSITIVE,
        names="s s0 spotprice underlyingprice stockprice 正股价 正股价格 正股最新价 正股现价",
        aliases="spotpx spotrate spotlevel fxspot underlyingspot underlyingpx underlyinglevel "
        "undprice undpx shareprice",
        na_is_empty=False,
    ),
    "vol": Field(
        VOL,
        NON_NEGATIVE,
        names="volatility sigma σ impliedvol impliedvolatility iv 波动率",
        aliases="impvol implvol ivol 正股波动率",
        na_is_empty=False,
    ),
    "rate": Field(
        RATE,
        FINITE,
        names="r interestrate riskfreerate riskfree domesticrate rd 无风险利率",
        aliases="rdom domrate domesticinterestrate discountrate rfr ir",
        na_is_empty=False,
    ),
    "dividend_yield": Field(
        RATE,
        FINITE,
        names="q divyield yield foreignrate 股息率",
        aliases="rf rfor rforeign forrate fgnrate foreigninterestrate foreignriskfreerate "
        "foreignyield foreignir dividendrate divrate divyld dvdyld",
        na_is_empty=False,
    ),
    "dividend": Field(
        Percentage(most=0.1, usual=0.0, may_be_cash=True),
        FINITE,
        names="div dividends",
        aliases=_CASH_DIVIDENDS,
        na_is_empty=False,
    ),
}
CREDIT_FIELDS = {
    name: Field(
        kind, rule, aliases=aliases, requires_any=CONVERSION_FIELDS, na_is_empty=rule is None
    )
    for name, kind, rule, aliases in (
        ("spread", RATE, NON_NEGATIVE, "spread creditspread 信用利差"),
        ("intensity", RATE, NON_NEGATIVE, "intensity hazardrate hazard defaultintensity"),
        ("recovery", _FRACTION, FRACTION, "recovery recoveryrate 回收率"),
        ("share_loss", _FRACTION, FRACTION, "shareloss"),
        ("credit_model", _NAME, None, "creditmodel"),
    )
}
_HOLDING = {
    "valuation_date": Field(
        Date(), names="valuation valdate pricingdate asof asofdate 估值日", na_is_empty=False
    ),
    "day_count": Field(Text(basis_of), names="daycountconvention", na_is_empty=False),
    "calendar": Field(Text(), names="tradingcalendar"),
    "underlying": Field(
        _NAME,
        names="underlier ticker symbol 正股代码",
        aliases="underlyingticker underlyingsymbol underlyingname underlyingasset undl und ccypair "
        "currencypair pair stock 正股名称 正股简称",
        na_is_empty=False,
    ),
    "side": Field(
        Text(words.side, pattern=r"[^\W\d]"),
        aliases=f"{SIDE_HEADERS} boughtsold tradeside tradedirection buysellindicator "
        "buysellflag position pos positiontype action tradetype",
        na_is_empty=False,
    ),
    "quantity": Field(
        Size(),
        names="qty 持仓数量",
        aliases="position pos positionsize netposition netqty netquantity signedqty tradeqty "
        "tradequantity units contracts lots size numberofoptions noofoptions numoptions "
        "numberofcontracts noofcontracts numcontracts 数量 持仓",
    ),
    "multiplier": Field(
        Size(),
        POSITIVE,
        names="contractmultiplier",
        aliases="mult contractsize lotsize pointvalue sharespercontract",
    ),
    "notional": Field(
        Size(), aliases="notional notionalamount notionalamt nominal nominalamount faceamount"
    ),
    "notional_currency": Field(
        _CURRENCY,
        aliases="notionalcurrency notionalccy nominalcurrency nominalccy",
        requires_any=("notional",),
    ),
    "payout_currency": Field(
        _CURRENCY,
        aliases="payoutcurrency payoutccy payccy paycurrency paymentcurrency paymentccy "
        "rebatecurrency rebateccy amountcurrency amountccy",
        requires_any=("underlying",),
    ),
    "currency": Field(
        _CURRENCY,
        aliases="currency ccy curr crncy tradecurrency tradeccy pricecurrency priceccy 币种",
    ),
}
PRODUCT_FIELDS = {
    name: Field(kind, rule, aliases=f"{squeezed(name)} {aliases}")
    for name, kind, rule, aliases in (
        ("ko_monitoring", Frequency(), POSITIVE, "kofrequency koobservation autocallfrequency"),
        ("ko_start", Expiry(), None, "firstcall firstcalldate noncall lockup"),
        ("ki_monitoring", Frequency(), POSITIVE, "kifrequency kiobservation"),
        ("step_down", Level(), NON_NEGATIVE, "kostepdown"),
        ("coupon_barrier", Level(), NON_NEGATIVE, "couponlevel"),
        ("memory", _FLAG, None, "couponmemory"),
        ("missed", Number(), NON_NEGATIVE, "missedcoupons"),
        ("floor", _FRACTION, FRACTION, "protection"),
        ("decay", Number(), NON_NEGATIVE, "decayrate knockoutrate"),
        ("past_fixings", Number(), NON_NEGATIVE, ""),
        ("past_inside", Number(), NON_NEGATIVE, ""),
    )
}
"""These are read only in a book that has a note, a fader or a step option."""
FIELDS_BY_PRODUCT = {
    "autocallable": (
        *("face", "coupons", "ko_barrier", "ko_direction", "ko_monitoring", "ko_start"),
        *("ki_monitoring", "step_down", "coupon_barrier", "memory", "missed", "floor"),
    ),
    "fader": ("past_fixings", "past_inside"),
    "range accrual": ("past_fixings", "past_inside"),
    "step": ("decay", "elapsed"),
}
"""The fields that each product has besides an option's."""
BOOK_FIELDS = (
    _WORDS
    | _TERMS
    | TRIGGER_FIELDS
    | _CLOCK
    | MARKET_FIELDS
    | CREDIT_FIELDS
    | _HOLDING
    | PRODUCT_FIELDS
)
"""Aliases are tried in this order, so each comes after the fields in its `requires_any`."""

BOND_TERMS = {
    "conversion_price": Field(Money(), names="convprice 转股价 转股价格 最新转股价"),
    "conversion_ratio": Field(Number(), names="convratio conversionrate 转股比例"),
    "face": Field(Money(), names="facevalue par parvalue denomination 面值"),
    "issue_date": Field(Date(), names="issue issued dateddate 起息日 起息日期 发行日 发行日期"),
    "redemption": Field(Price(), names="redemptionprice 到期赎回价 到期赎回价格"),
    "redemption_includes_coupon": Field(_FLAG),
    "conversion_start": Field(Expiry(), names="转股起始日 转股开始日 开始转股日"),
    "conversion_end": Field(Date(), names="转股截止日 转股结束日"),
    "conversion_level": Field(_LEVEL),
    "conversion_level_end": Field(Date()),
    "last_reset": Field(Date(), names="lastresetdate"),
    "previous_conversion_price": Field(Money()),
    "dividend_threshold": Field(Money(), NON_NEGATIVE),
}
_CLAUSE_KINDS: dict[str, Kind] = {
    "level": _LEVEL,
    "trigger_price": Money(),
    "window": Text(window_of),
    "start": Expiry(),
    "counts_early": _FLAG,
    "history": _HISTORY,
    "count": Count(_CLOSES.labels),
    "progress": Text(_progress),
    "price": ListOf(Price()),
    "dates": ListOf(Date()),
    "probability": _FRACTION,
    "pause": Span(),
    "notice": Span(),
    "at_once": _FLAG,
    "opens_conversion": _FLAG,
    "to": Percentage(most=2.0, of=" as a percentage of the close"),
    "floor": Money(),
}
_CHINESE_CLAUSES = {"call": ("强赎", "赎回"), "reset": ("下修",), "put": ("回售",)}
_CHINESE_ENDINGS = {
    "level": ("触发比", "触发比例"),
    "trigger_price": ("触发价", "触发价格"),
    "start": ("起始日", "开始日"),
    "progress": ("天计数",),
    "price": ("价", "价格"),
    "probability": ("概率",),
}


def _of_a_clause(clause: str, ending: str) -> Field:
    names = [x + y for x in _CHINESE_CLAUSES[clause] for y in _CHINESE_ENDINGS.get(ending, ())]
    names += [f"{clause}trigger"] * (ending == "level")
    kind = Price() if (clause, ending) == ("put", "price") else _CLAUSE_KINDS[ending]
    return Field(kind, names=" ".join(names))


BOND_FIELDS = BOND_TERMS | {
    "coupons": Field(
        ListOf(Percentage(most=0.099, of=" of face")),
        names="coupon couponrate couponrates 票面利率",
    ),
    "coupon_frequency": Field(Text(frequency_of), names="frequency couponfreq"),
    "coupon_day_count": Field(Text(day_count_of)),
    "first_coupon": Field(Date(), names="firstcoupondate"),
    "record_days": Field(Count(_DAYS)),
    "put_dates": Field(ListOf(Date()), names="putdate"),
    "put_prices": Field(ListOf(Price())),
    "make_whole_dates": Field(ListOf(Date())),
    "make_whole_spots": Field(ListOf(Number())),
    "make_whole_shares": Field(ListOf(Number())),
    "quote": Field(Price(), names="cleanquote marketprice bondprice 净价"),
    # Convertibles trade on China's exchanges with their accrued interest.
    "dirty_quote": Field(Price(), names="现价 全价 转债价格 转债现价 转债最新价 债现价"),
    **{
        f"{clause}_{ending}": _of_a_clause(clause, ending)
        for clause, endings in CLAUSE_FIELDS.items()
        for ending in (*endings, "progress")
    },
}

MARKET_FILE_FIELDS = {
    "model": Field(Text()),
    "atm": Field(Percentage(most=0.99), names="atmvol", na_is_empty=False),
    **{
        f"{quote}{delta}": Field(_SMILE, names=f"{delta}{quote} {delta}d{quote}", na_is_empty=False)
        for delta in (25, 10)
        for quote in ("rr", "bf")
    },
    **dict.fromkeys(
        ("delta_convention", "atm_convention", "butterfly_convention", "sticky"),
        Field(Text(str.casefold)),
    ),
    "split": Field(Text(_split), names="stocksplit splitratio"),
}
"""What only a market file has: a model, a pair's quotes by delta, and the words of a surface."""
DATED_DIVIDEND = Field(Level(), NON_NEGATIVE)
PARAMETER = Field(Percentage(), FINITE)
"""Any parameter of a model."""
VENDOR_SPOTS = (
    "pxlast last lastprice lastpx lasttrade ltp close closeprice closingprice pxclose price mid "
    "pxmid cflast trdprc1 regularmarketprice settle level 最新价 收盘价"
)
"""What a market file may call the spot. In a book these are the option's own price."""
CLOSE_FIELDS = {"date": Field(Date(), na_is_empty=False), "close": Field(Money())}

FIELDS = BOOK_FIELDS | BOND_FIELDS | MARKET_FILE_FIELDS


_OTHER_WORDS = re.compile("price|quality|director|validation|exercised|(value|status|div.*)date")
"""Real words that resemble the name of a field, and must not be taken for misspellings."""


def units_of(header: Header) -> tuple[str, str]:
    """The unit and the currency of a header's bare numbers. Some names give one by themselves."""
    unit = header.unit or "days" * (header.name in _DAYS_LEFT.split())
    return unit, header.currency or OWN_CURRENCY * (header.name in _CASH_DIVIDENDS.split())


class Names:
    """Finds a field by a header. `names` gives the other names of each."""

    def __init__(self, names: dict[str, str]) -> None:
        self.fields: dict[str, str] = {}
        for field, others in names.items():
            for name in others.split():
                self.fields.setdefault(name, field)

    def field_of(self, header: str) -> str | None:
        return self.fields.get(header_of(header).name) or self.fields.get(squeezed(header[:200]))


def misspelt(header: str, fields: Iterable[str]) -> str | None:
    """The one of these fields that a header would name if it were spelt otherwise."""
    name = header_of(header).name
    if not name.isascii() or _OTHER_WORDS.fullmatch(name):
        return None
    known = {x: own for own in fields for x in (squeezed(own), *FIELDS[own].names.split())}
    # With another first letter it is another word: an account is no day count.
    alike = [other for other in known if len(other) > 3 and other[0] == name[:1]]
    return next(map(known.get, difflib.get_close_matches(name, alike, 1, 0.8)), None)


def certain_names(fields: Iterable[str]) -> dict[str, str]:
    """The names that always mean each of these fields."""
    own = {x: squeezed(x) * (squeezed(x) not in FIELDS[x].aliases.split()) for x in fields}
    return {field: f"{name} {FIELDS[field].names}" for field, name in own.items()}


def all_names(fields: Iterable[str]) -> dict[str, str]:
    return {x: f"{squeezed(x)} {FIELDS[x].names} {FIELDS[x].aliases}" for x in fields}


BOOK_NAMES, BOND_NAMES = Names(certain_names(BOOK_FIELDS)), Names(certain_names(BOND_FIELDS))
ANY_NAMES = Names(all_names(BOOK_FIELDS | BOND_FIELDS))
