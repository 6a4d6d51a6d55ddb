"""A convertible bond as its term sheet gives it."""

import dataclasses
import functools
import itertools
import warnings
from collections.abc import Callable, Sequence
from datetime import date, timedelta
from typing import Any, Literal, TypeAlias

import numpy as np
from dateutil.relativedelta import relativedelta

from jaxparis.contracts.clauses import (
    ConditionalPut,
    ContingentConversion,
    IssuerCall,
    MakeWhole,
    Reset,
)
from jaxparis.contracts.convertible import ConvertibleBond, Coupons, Puts
from jaxparis.contracts.schedules import Fixings, Schedule
from jaxparis.contracts.triggers import MovingWindow, Parisian, Trigger
from jaxparis.contracts.watch import Watch
from jaxparis.trades.bond_clauses import (
    CLAUSE_FIELDS,
    BondClause,
    HitOrder,
    freeze_lists,
    stated_hits,
    window_of,
)
from jaxparis.trades.calendars import guessed_holidays, trading_days
from jaxparis.trades.coupons import (
    DAYS_A_YEAR,
    Accrual,
    accrual,
    amounts,
    coupons_from,
    day_count_of,
    frequency_of,
)
from jaxparis.trades.times import TimeLike, Unit, date_of, read_argument, tenor_of, time_of

_LONGEST_LIFE = 60
"""In years: its daily closes fit on the grid."""
_MISMATCH = 1e-3
"""Two ways to give one price may differ by this fraction, as each is quoted rounded."""
_RESET_CLOSE_RATIO = 1.1
_HIT_ORDERS: dict[str, tuple[HitOrder, HitOrder]] = {
    "even": ("even", "even"),
    "worst": ("newest", "oldest"),
    "best": ("oldest", "newest"),
}
"""For each `hit_order`, where the hits are placed for the call, and for the other clauses."""

LastCloses: TypeAlias = Callable[[int, date | None], np.ndarray]
"""Given a count and a date: at least that many latest closes, oldest first, from that date on."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class BondTrade:
    """A convertible with dates. `resolve` gives the `ConvertibleBond` that it is on a given day.

    The fields are a book's columns, and `docs/bond-books.md` gives their meanings. Coupons and
    levels are fractions, and prices are per 100 of face.

    >>> import jaxparis as jp
    >>> call = jp.BondClause(level=1.3, window="15/30")
    >>> trade = jp.BondTrade(maturity="2029-06-15", conversion_price=50, coupons=0.02, call=call)
    >>> bond = trade.resolve("2027-03-15")
    >>> round(float(bond.accrued()), 4), float(bond.call.trigger.above)
    (0.5, 65.0)
    """

    maturity: TimeLike
    conversion_price: float | None = None
    conversion_ratio: float | None = None
    face: float = 100.0
    issue_date: TimeLike | None = None
    redemption: float = 100.0
    redemption_includes_coupon: bool = False
    conversion_start: TimeLike | None = None
    conversion_end: TimeLike | None = None
    conversion_level: float | None = None
    conversion_level_end: TimeLike | None = None
    dividend_threshold: float | None = None
    coupons: float | Sequence[float] = ()
    coupon_frequency: int | str | None = None
    day_count: str | None = None
    first_coupon: TimeLike | None = None
    record_days: int = 0
    put_dates: Sequence[TimeLike] | None = None
    put_prices: float | Sequence[float] | None = None
    make_whole_dates: Sequence[TimeLike] | None = None
    make_whole_spots: Sequence[float] | None = None
    make_whole_shares: Sequence[float] | None = None
    call: BondClause | None = None
    reset: BondClause | None = None
    put: BondClause | None = None
    last_reset: TimeLike | None = None
    previous_conversion_price: float | None = None

    def __post_init__(self) -> None:
        freeze_lists(self)
        price, ratio = self.conversion_price, self.conversion_ratio
        if price is None and ratio is None:
            raise ValueError("a bond needs a conversion_price or a conversion_ratio")
        for name in ("face", "conversion_price", "conversion_ratio", "previous_conversion_price"):
            if (value := getattr(self, name)) is not None and not value > 0:
                raise ValueError(f"{name} must be positive")
        if price and ratio and abs(price * ratio / self.face - 1) > _MISMATCH:
            raise ValueError(
                f"conversion_price times conversion_ratio is {price * ratio:g}, but face is "
                f"{self.face:g}: correct one of them"
            )
        for name, clause in self.clauses.items():
            if extra := clause.given().keys() - CLAUSE_FIELDS[name]:
                raise ValueError(f"a bond's {name} takes no {min(extra)}")

    @property
    def clauses(self) -> dict[str, BondClause]:
        return {name: x for name in CLAUSE_FIELDS if (x := getattr(self, name)) is not None}

    @property
    def frequency(self) -> int:
        """The coupons in a year: by default two for one rate, and one for a list of rates."""
        if self.coupon_frequency is None:
            return 1 if np.size(self.coupons) > 1 else 2
        return read_argument("coupon_frequency", self.coupon_frequency, frequency_of)

    @property
    def has_unordered_hits(self) -> bool:
        """Whether some clause gives a count of hits whose order in the window matters."""
        counted = (x for x in self.clauses.values() if x.count and x.window is not None)
        return any(len({*window_of(clause.window)}) > 1 for clause in counted)

    def resolve(
        self,
        valuation_date: TimeLike,
        calendar: str = "",
        *,
        closes: LastCloses | None = None,
        hit_order: Literal["even", "worst", "best"] = "even",
    ) -> ConvertibleBond:
        """The bond on that date, with its times in years and its closes on trading days.

        Args:
            calendar: an exchange's code such as "XNYS". With none, every weekday trades.
            closes: gives the past closes that set the clocks, in place of their own fields.
            hit_order: where to place hits of which only the count is known: evenly, or in the
                order that is worst or best for the holder.
        """
        today = _day("valuation_date", valuation_date)
        resolution = BondOnDate(self, today, calendar or "", closes)
        bond = resolution.bond(hit_order)
        if note := resolution.note():
            warnings.warn(note, stacklevel=2)
        return bond


def _day(name: str, value: object) -> date:
    return date.fromordinal(int(read_argument(name, value, date_of).count))


class BondOnDate:
    """A bond's terms as seen from `today`. What does not fit together raises a ValueError."""

    def __init__(
        self, trade: BondTrade, today: date, calendar: str, closes: LastCloses | None
    ) -> None:
        self.trade, self.today, self.calendar, self.closes = trade, today, calendar, closes
        self.maturity = _day("maturity", trade.maturity)
        if self.maturity < today:
            raise ValueError("maturity is before the valuation date")
        if self._until(self.maturity) > _LONGEST_LIFE:
            raise ValueError(f"a bond's maturity may be at most {_LONGEST_LIFE} years away")
        self.ratio = trade.conversion_ratio or trade.face / float(trade.conversion_price or 0)
        self.conversion_price = trade.conversion_price or trade.face / self.ratio
        self.terms = {name: value for name, value in vars(trade).items() if value is not None}
        for name, clause in trade.clauses.items():
            self.terms |= {f"{name}_{field}": value for field, value in clause.given().items()}
        self.issue, self.first_coupon = self._date("issue_date"), self._date("first_coupon")
        days = [day for day in (self.issue, self.first_coupon) if day is not None]
        if sorted(set(days)) != days or self.issue == self.maturity:
            raise ValueError("issue_date, first_coupon and maturity must come in that order")

    def note(self) -> str:
        """What the user should know of the calendar, if anything."""
        if not any(clause.window for clause in self.trade.clauses.values()):
            return ""
        return guessed_holidays(self.calendar, self.today.toordinal(), self.maturity.toordinal())

    def bond(self, hit_order: str) -> ConvertibleBond:
        trade, coupons = self.trade, self._coupons()
        call_order, other_order = _HIT_ORDERS[hit_order]
        redemption = self._amount(trade.redemption)
        if trade.redemption_includes_coupon and coupons is not None:
            redemption -= coupons.amounts[-1]
        contingent = None
        if self.terms.keys() & {"conversion_level", "conversion_level_end"}:
            level = self._needed("conversion_level", "conversion_level_end") * self.conversion_price
            contingent = ContingentConversion(level, self._years("conversion_level_end"))
        return ConvertibleBond(
            face=trade.face,
            maturity=self._until(self.maturity),
            conversion_ratio=self.ratio,
            call=self._call(call_order),
            coupons=coupons,
            puts=self._puts(),
            redemption=redemption,
            conversion_start=self._years("conversion_start") or 0.0,
            conversion_end=self._until(self._date("conversion_end") or self.maturity),
            reset=self._reset(other_order),
            conditional_put=self._conditional_put(other_order),
            make_whole=self._make_whole(),
            contingent_conversion=contingent,
            dividend_threshold=trade.dividend_threshold,
        )

    def _needed(self, field: str, by: str) -> Any:
        if field not in self.terms:
            raise ValueError(f"{field} is empty, and {by} needs it")
        return self.terms[field]

    def _until(self, day: date) -> float:
        return (day - self.today).days / DAYS_A_YEAR

    def _date(self, field: str) -> date | None:
        """A field's date. That of a start may be written as months or years after the issue."""
        if field not in self.terms:
            return None
        time = read_argument(
            field, self.terms[field], time_of if field.endswith("start") else date_of
        )
        if time.unit == Unit.DATE:
            day = date.fromordinal(int(time.count))
        elif time.is_in(Unit.MONTHS, Unit.YEARS) and time.is_whole:
            months = int(time.count) * (12 if time.unit == Unit.YEARS else 1)
            day = _day("issue_date", self._needed("issue_date", field))
            day += relativedelta(months=months)
        else:
            raise ValueError(f"{field} is not a date, or a time after the issue such as 6m or 4y")
        if day > self.maturity:
            raise ValueError(f"{field} is {day}, which is after the maturity")
        return day

    def _years(self, field: str) -> float | None:
        return None if (day := self._date(field)) is None else self._until(day)

    def _times(self, field: str) -> list[float]:
        given = self.terms[field]
        days = [_day(field, x) for x in (given if type(given) is tuple else [given])]
        if sorted(set(days)) != days:
            raise ValueError(f"{field} must ascend")
        return [self._until(day) for day in days]

    def _amount(self, price: Any) -> Any:
        return self.trade.face * (price / 100)

    def _amounts(self, field: str, dates: str) -> np.ndarray:
        """The prices in `field` as amounts: one for each of the `dates`, or one for all."""
        prices = np.ravel(self.terms.get(field, 100.0))
        count = len(self._times(dates)) if dates in self.terms else 1
        if len(prices) not in (1, count):
            raise ValueError(f"{field} has {len(prices)} prices: give as many {dates}")
        return self._amount(np.broadcast_to(prices, count))

    def _clause_terms(self, name: str, *fields: str) -> dict[str, Any]:
        """Those of a clause's `fields` that are given, with its spans in years."""
        own = {x: self.terms[f"{name}_{x}"] for x in fields if f"{name}_{x}" in self.terms}
        for field in own.keys() & {"notice", "pause"}:
            own[field] = float(
                read_argument(f"{name}_{field}", own[field], tenor_of).years(DAYS_A_YEAR)
            )
        return own

    def _coupons(self) -> Coupons | None:
        trade = self.trade
        if not any(rates := np.ravel(trade.coupons).tolist()):
            return None
        if self.first_coupon is not None:
            self._needed("issue_date", "first_coupon")
        periods = self._periods()
        paid = amounts(periods, rates, trade.face, from_issue=self.issue is not None)
        return coupons_from(self.today, periods, paid, trade.record_days)

    def day_count_years(self, times: np.ndarray) -> np.ndarray:
        """Times from today by the bond's own day count, period by period: for its yields."""
        periods = self._periods()

        def since_start(day: date) -> float:
            spans = itertools.pairwise([*(x for x in periods.dates if x < day), day])
            return sum(periods.years(*span) for span in spans)

        days = (self.today + timedelta(round(time * DAYS_A_YEAR)) for time in np.ravel(times))
        counted = np.reshape([since_start(day) for day in days], np.shape(times))
        return np.where(times > 0, counted - since_start(self.today), times)

    def _periods(self) -> Accrual:
        trade = self.trade
        usual = "ACT/ACT" if trade.frequency == 1 else "30/360"
        return accrual(
            self.maturity,
            trade.frequency,
            read_argument("day_count", trade.day_count or usual, day_count_of),
            today=self.today,
            issue=self.issue,
            first_coupon=self.first_coupon,
        )

    def _puts(self) -> Puts | None:
        if not self.terms.keys() & {"put_dates", "put_prices"}:
            return None
        self._needed("put_dates", "put_prices")
        return Puts(self._times("put_dates"), self._amounts("put_prices", "put_dates"))

    def _make_whole(self) -> MakeWhole | None:
        fields = ("make_whole_dates", "make_whole_spots", "make_whole_shares")
        if not (given := self.terms.keys() & fields):
            return None
        days, spots, shares = (self._needed(field, min(given)) for field in fields)
        if len(shares) != len(days) * len(spots):
            raise ValueError(
                f"make_whole_shares has {len(shares)} entries: give {len(spots)} for each of the "
                f"{len(days)} dates"
            )
        return MakeWhole(self._times(fields[0]), spots, np.reshape(shares, (len(days), -1)))

    def _call(self, order: HitOrder) -> IssuerCall | None:
        if (call := self.trade.call) is None:
            return None
        price: Any = self._amounts("call_price", "call_dates")
        price = price[0] if call.dates is None else Schedule(self._times("call_dates"), price)
        own: dict[str, Any] = {"at_once": call.probability is not None}
        own |= self._clause_terms(
            "call", "notice", "probability", "pause", "opens_conversion", "at_once"
        )
        if call.given().keys() & {"level", "trigger_price", "window", "history", "count"}:
            return IssuerCall(price, **own, **self._trigger_terms("call", order))
        return IssuerCall(price, start=self._years("call_start") or 0.0, **own)

    def _reset(self, order: HitOrder) -> Reset | None:
        if self.trade.reset is None:
            return None
        # No default would do: the chance is the user's view, and the reset's whole value.
        self._needed("reset_probability", "a reset")
        own = self._clause_terms("reset", "probability", "to", "floor", "pause")
        return Reset(**own, **self._trigger_terms("reset", order))

    def _conditional_put(self, order: HitOrder) -> ConditionalPut | None:
        if self.trade.put is None:
            return None
        price = self._amount(self.terms.get("put_price", 100.0))
        return ConditionalPut(price, **self._trigger_terms("put", order))

    def _barrier(self, name: str, by: str) -> float:
        """The price at which a clause counts a close."""
        clause = self.trade.clauses[name]
        price = clause.trigger_price or self._needed(f"{name}_level", by) * self.conversion_price
        level = price / self.conversion_price
        if clause.level is not None and abs(level - clause.level) > 10 * _MISMATCH:
            raise ValueError(f"{name}_trigger_price is {level:.1%}, and not its {name}_level")
        if level < 0.5 if name == "call" else level > 1.25:
            raise ValueError(f"{name}_level is {level:.1%} of the conversion price: check it")
        return price

    def _past(
        self, name: str, count: int, first: date | None, levels: dict[str, Any]
    ) -> np.ndarray:
        """A clause's last closes, in the terms of today's conversion price.

        A reset moved every level, and emptied every clock but the call's.
        """
        assert self.closes is not None
        closes, reset = self.closes(count, first)[-count:], self._date("last_reset")
        if reset is None:
            # A reset takes the conversion price to about the close, or leaves it higher.
            was_low = (
                np.minimum.accumulate(closes[::-1])[::-1]
                <= _RESET_CLOSE_RATIO * self.conversion_price
            )
            if self.trade.reset and (was_low & (closes >= levels.get("above", np.inf))).any():
                raise ValueError(
                    "the closes fall from the call's level to the conversion price, as they do "
                    "across a reset: give last_reset, which is the issue_date if there was none"
                )
            return closes
        if reset > self.today:
            raise ValueError(f"last_reset is {reset}, which is after the valuation date")
        earlier = max(len(closes) - len(self.closes(count, max(reset, first or reset))), 0)
        if name != "call" or not earlier:
            return closes[earlier:]
        shrunk = self.conversion_price / self._needed("previous_conversion_price", "last_reset")
        return np.append(closes[:earlier] * shrunk, closes[earlier:])

    def _trigger_terms(self, name: str, order: HitOrder) -> dict[str, Any]:
        """The trigger, the start and `counts_early` of a clause that counts closes."""
        clause = self.trade.clauses[name]
        by = f"{name}_{next(iter(clause.given()), 'clause')}"
        watched: dict[str, Any] = {"above" if name == "call" else "below": self._barrier(name, by)}
        hits, of = read_argument(f"{name}_window", self._needed(f"{name}_window", by), window_of)
        watched["monitoring"] = _fixings(self.calendar, self.today, self.maturity)
        trigger: Trigger = MovingWindow(hits, of, **watched)
        start, counts_early = self._date(f"{name}_start"), clause.counts_early is not False
        if self.closes is None:
            flags = stated_hits(name, clause, hits, of, order)
        else:
            first = max(filter(None, (self.issue, None if counts_early else start)), default=None)
            flags = np.asarray(Watch.of(trigger).beyond(self._past(name, of, first, watched)))
        flags = np.pad(np.asarray(flags, float)[-of:], (max(of - len(flags), 0), 0))
        if start is not None and start > self.today and not counts_early:
            flags *= 0
        if hits == of:
            step = trigger.step
            trigger = Parisian(of * step, flags[::-1].cumprod().sum() * step, **watched)
        else:
            trigger = trigger.altered(history=flags)
        years = 0.0 if start is None else self._until(start)
        return {"trigger": trigger, "start": years, "counts_early": counts_early}


@functools.lru_cache(maxsize=16)
def _fixings(calendar: str, today: date, maturity: date) -> Fixings:
    days = trading_days(calendar, today.toordinal() + 1, maturity.toordinal())
    return Fixings(np.append(0, days - today.toordinal()) / DAYS_A_YEAR)
