"""A row's dated terms as a `ConvertibleBond`, whose times are years from the valuation date."""

from collections.abc import Callable, Mapping
from datetime import date
from typing import Any, NamedTuple

import numpy as np
from dateutil.relativedelta import relativedelta

from jaxparis.book.bonds.columns import CLAUSE_FIELDS
from jaxparis.book.bonds.coupons import DAYS_A_YEAR, accrual, amounts, coupons_from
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

PREFIXES = {"call": "call", "reset": "reset", "conditional_put": "put"}
"""What the columns of each clause with a trigger begin with."""

_MISMATCH = 1e-3
"""A conversion price and a ratio may differ by this share, as each is quoted rounded."""

LastCloses = Callable[[int, date | None], np.ndarray]
"""So many closes up to today's, oldest first, but none from before a date."""


class DatedBond(NamedTuple):
    """A bond, the times a year that its yields compound, and any quote in currency per bond.

    Where only a count of hits is known, `extremes` has the bond with the worst order of them for
    the holder, and with the best.
    """

    bond: ConvertibleBond
    extremes: tuple[ConvertibleBond, ...]
    frequency: int
    quote: float
    is_dirty: bool


class Indenture:
    """The cells of one row, by field. What does not fit together raises a ValueError."""

    def __init__(
        self,
        cells: Mapping[str, Any],
        today: date,
        maturity: date,
        fixings: Callable[[], Fixings],
        closes: LastCloses | None,
    ) -> None:
        self.cells, self.today, self.maturity = dict(cells), today, maturity
        self.fixings, self.closes, self.issue = fixings, closes, cells.get("issue_date")
        self.face = cells.get("face", 100.0)
        price, ratio = cells.get("conversion_price"), cells.get("conversion_ratio")
        for name in ("face", "conversion_price", "conversion_ratio"):
            if cells.get(name) == 0:
                raise ValueError(f"{name} must be positive")
        self.ratio = ratio or self.face / price
        if price and abs(price * self.ratio / self.face - 1) > _MISMATCH:
            raise ValueError(
                f"conversion_price times conversion_ratio is {price * ratio:g}, but face is "
                f"{self.face:g}: correct one of them"
            )
        self.conversion_price = price or self.face / self.ratio
        self._require_order("issue_date", "first_coupon")
        self.frequency = cells.get(
            "coupon_frequency", 1 if len(cells.get("coupons", ())) > 1 else 2
        )
        if "put_dates" in cells and "put_prices" not in cells and "put_level" not in cells:
            self.cells["put_prices"] = [self.cells.pop("put_price", 1.0)]

    def dated_bond(self) -> DatedBond:
        """The bond on the valuation date."""
        cells = self.cells
        if "quote" in cells and "dirty_quote" in cells:
            raise ValueError("quote and dirty_quote both give its price: keep one")
        is_unordered = self.closes is None and any(
            cells.get(f"{x}_count", 0) > 0 and len({*cells.get(f"{x}_window", ())}) > 1
            for x in PREFIXES.values()
        )
        extremes = tuple(map(self._bond, (-1, 1))) if is_unordered else ()
        quote = self.face * cells.get("quote", cells.get("dirty_quote", np.nan))
        return DatedBond(self._bond(0), extremes, self.frequency, quote, "dirty_quote" in cells)

    def _bond(self, luck: int) -> ConvertibleBond:
        """A `luck` of 1 gives the holder the best order of any counted hits, and −1 the worst."""
        cells, coupons = self.cells, self._coupons()
        redemption = self.face * cells.get("redemption", 1.0)
        if cells.get("redemption_includes_coupon") and coupons is not None:
            redemption -= coupons.amounts[-1]
        contingent = None
        if cells.keys() & {"conversion_level", "conversion_level_end"}:
            level = self._needed("conversion_level", "conversion_level_end") * self.conversion_price
            contingent = ContingentConversion(level, self._years("conversion_level_end"))
        return ConvertibleBond(
            face=self.face,
            maturity=self._until(self.maturity),
            conversion_ratio=self.ratio,
            call=self._call(-luck),
            coupons=coupons,
            puts=self._puts(),
            redemption=redemption,
            conversion_start=self._years("conversion_start") or 0.0,
            conversion_end=self._years("conversion_end")
            if "conversion_end" in cells
            else self._until(self.maturity),
            reset=self._reset(luck),
            conditional_put=self._conditional_put(luck),
            make_whole=self._make_whole(),
            contingent_conversion=contingent,
            dividend_threshold=cells.get("dividend_threshold"),
        )

    def _until(self, day: date) -> float:
        return (day - self.today).days / DAYS_A_YEAR

    def _date(self, field: str) -> date | None:
        if isinstance(day := self.cells.get(field), relativedelta):
            day += self._needed("issue_date", field)
        if day is not None and day > self.maturity:
            raise ValueError(f"{field} is {day}, which is after the maturity")
        return day

    def _years(self, field: str) -> float | None:
        return None if (day := self._date(field)) is None else self._until(day)

    def _times(self, field: str) -> list[float]:
        days = self.cells[field]
        if sorted(set(days)) != days:
            raise ValueError(f"{field} must ascend")
        return [self._until(day) for day in days]

    def _require_order(self, *fields: str) -> None:
        days = [day for day in map(self._date, fields) if day is not None]
        if sorted(set(days)) != days or self.issue == self.maturity:
            raise ValueError(f"{', '.join(fields)} and maturity must come in that order")

    def _needed(self, field: str, by: str) -> Any:
        if field not in self.cells:
            raise ValueError(f"{field} is empty, and {by} needs it")
        return self.cells[field]

    def _given(self, prefix: str) -> dict[str, Any]:
        """The filled cells of a clause, by the rest of their names."""
        names = (name for name in CLAUSE_FIELDS[prefix] if f"{prefix}_{name}" in self.cells)
        return {name: self.cells[f"{prefix}_{name}"] for name in names}

    def _prices(self, field: str, dates: str) -> np.ndarray:
        """The amounts in `field`: one for each of the `dates`, or one for all."""
        prices, count = self.cells.get(field, [1.0]), len(self.cells.get(dates, [None]))
        if len(prices) not in (1, count):
            raise ValueError(f"{field} has {len(prices)} prices: give as many {dates}")
        return self.face * np.broadcast_to(prices, count)

    def _coupons(self) -> Coupons | None:
        cells = self.cells
        if not any(rates := cells.get("coupons", ())):
            return None
        periods = accrual(
            self.maturity,
            self.frequency,
            cells.get("day_count", "ACT/ACT" if self.frequency == 1 else "30/360"),
            today=self.today,
            issue=self._needed("issue_date", "first_coupon")
            if "first_coupon" in cells
            else self.issue,
            first_coupon=cells.get("first_coupon"),
        )
        paid = amounts(periods, rates, self.face, are_all=self.issue is not None)
        return coupons_from(self.today, periods, paid, cells.get("record_days", 0))

    def _puts(self) -> Puts | None:
        if not self.cells.keys() & {"put_dates", "put_prices"}:
            return None
        self._needed("put_dates", "put_prices")
        return Puts(self._times("put_dates"), self._prices("put_prices", "put_dates"))

    def _make_whole(self) -> MakeWhole | None:
        if not (given := self._given("make_whole")):
            return None
        by = f"make_whole_{min(given)}"
        days, spots, shares = (
            self._needed(f"make_whole_{x}", by) for x in CLAUSE_FIELDS["make_whole"]
        )
        if len(shares) != len(days) * len(spots):
            raise ValueError(
                f"make_whole_shares has {len(shares)} entries: give {len(spots)} for each of the "
                f"{len(days)} dates"
            )
        return MakeWhole(
            self._times("make_whole_dates"), spots, np.reshape(shares, (len(days), -1))
        )

    def _call(self, recency: int) -> IssuerCall | None:
        if not (given := self._given("call")):
            return None
        price: Any = self._prices("call_price", "call_dates")
        price = Schedule(self._times("call_dates"), price) if "dates" in given else price[0]
        own = {
            x: given[x]
            for x in ("notice", "probability", "pause", "opens_conversion")
            if x in given
        }
        at_once = given.get("at_once", "probability" in given)
        if given.keys() & {"level", "window", "history", "count"}:
            return IssuerCall(price, at_once=at_once, **own, **self._counting("call", recency))
        return IssuerCall(price, start=self._years("call_start") or 0.0, at_once=at_once, **own)

    def _reset(self, recency: int) -> Reset | None:
        if not (given := self._given("reset")):
            return None
        own = {name: given[name] for name in ("to", "floor", "pause") if name in given}
        # No default would do: the chance is the user's view, and the reset's whole value.
        probability = self._needed("reset_probability", "a reset")
        return Reset(probability=probability, **own, **self._counting("reset", recency))

    def _conditional_put(self, recency: int) -> ConditionalPut | None:
        if not (given := self._given("put")):
            return None
        return ConditionalPut(self.face * given.get("price", 1.0), **self._counting("put", recency))

    def _counting(self, prefix: str, recency: int) -> dict[str, Any]:
        """The trigger, the start and `counts_early` of a clause that counts closes."""
        given = self._given(prefix)
        by = f"{prefix}_{next(iter(given))}"
        level, (hits, of) = (self._needed(f"{prefix}_{x}", by) for x in ("level", "window"))
        side = "above" if prefix == "call" else "below"
        if level < 0.5 if prefix == "call" else level > 1.25:
            raise ValueError(f"{prefix}_level is {level:.1%} of the conversion price: check it")
        watched = {side: level * self.conversion_price, "monitoring": self.fixings()}
        trigger: Trigger = MovingWindow(hits, of, **watched)
        start, counts_early = self._date(f"{prefix}_start"), given.get("counts_early", True)
        if self.closes is None:
            flags = _flags(prefix, given, of, in_a_row=hits == of, recency=recency)
        else:
            first = max(filter(None, (self.issue, None if counts_early else start)), default=None)
            flags = np.asarray(Watch.of(trigger).beyond(self.closes(of, first)))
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


def _flags(
    prefix: str, given: Mapping[str, Any], of: int, *, in_a_row: bool, recency: int
) -> np.ndarray:
    """Which recent closes were hits. A mere count is the newest, the oldest or evenly spread."""
    if "history" in given:
        flags = np.array([flag == "1" for flag in given["history"]])
        recent = flags[::-1].cumprod() if in_a_row else flags
        if (
            given.get("count", found := recent[:of].sum() if in_a_row else recent[-of:].sum())
            != found
        ):
            raise ValueError(
                f"{prefix}_count is {given['count']}, but {prefix}_history has {found}"
            )
        return flags
    count = given.get("count", 0)
    if count > of and not in_a_row:
        raise ValueError(f"{prefix}_count is {count}, and its window has only {of} closes")
    if in_a_row or recency:
        return (np.arange(of) < count)[:: 1 if recency < 0 and not in_a_row else -1]
    return np.diff((np.arange(of + 1) * count + of // 2) // of) > 0
