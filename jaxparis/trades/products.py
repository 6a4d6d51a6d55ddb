"""A book's notes, faders and step options on their valuation dates."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxparis.contracts.autocallable import Autocallable
from jaxparis.contracts.fader import Fader
from jaxparis.contracts.product import Product
from jaxparis.contracts.schedules import ROUND_OFF, TRADING_DAYS, Schedule
from jaxparis.contracts.step_option import StepOption
from jaxparis.contracts.watch import Watch
from jaxparis.numerics.static_sizes import rounded_up
from jaxparis.trades.arrays import repeated, where_records
from jaxparis.trades.faults import Faults
from jaxparis.trades.timeline import AsOf, Dates, TradeTimes, timeline
from jaxparis.trades.times import Time, Unit

PRODUCTS = ("autocallable", "fader", "range accrual", "step")
_USUAL_FACE, _FEWEST_DATES, _MOST_DATES = 100.0, 16, 4096


class ProductColumns(NamedTuple):
    """The fields that only notes, faders and step options have. NaN is for an absent number."""

    face: np.ndarray
    coupon: np.ndarray
    memory: np.ndarray
    missed: np.ndarray
    floor: np.ndarray
    ko_barrier: np.ndarray
    step_down: np.ndarray
    coupon_barrier: np.ndarray
    ko_monitoring: Time
    ko_start: Time
    decay: np.ndarray
    elapsed: Time
    past_fixings: np.ndarray
    past_inside: np.ndarray

    @property
    def faces(self) -> np.ndarray:
        return np.nan_to_num(self.face, nan=_USUAL_FACE)


class Past(Protocol):
    """A row's past closes."""

    def on_days(self, row: int, days: np.ndarray) -> np.ndarray: ...
    def at_fixings(self, row: int) -> np.ndarray: ...


class Resolver:
    """Makes each row's product, given the trigger that the row has today when read as an option."""

    def __init__(
        self, trades: Any, as_of: AsOf, times: TradeTimes, past: Past | None, faults: Faults
    ) -> None:
        self.trades, self.own, self.times, self.past = trades, trades.products, times, past
        dates, is_note = trades.dates, trades.is_note
        start = dates.barrier_start
        has_begun = (start.unit == Unit.DATE) & (start.day < as_of.date.day)
        self.age = np.where(has_begun, (as_of.date.day - start.day) / times.basis, 0.0)
        faults.add(is_note & times.starts_later, "a note that starts later has no strike yet")
        faults.add(is_note & ~self.own.ko_monitoring.is_given, "ko_monitoring is empty")
        faults.add(is_note & np.isnan(self.own.ko_barrier), "ko_barrier is empty")
        faults.add(
            is_note & has_begun & (dates.expiry.unit != Unit.DATE),
            "a note that has begun needs its maturity as a date",
        )
        none = repeated(Time(), len(is_note))
        observed = Dates(
            dates.expiry, is_note, where_records(is_note, self.own.ko_monitoring, none), none, none
        )
        begun = as_of._replace(date=where_records(is_note & has_begun, start, as_of.date))
        self.calls, self.elapsed = (
            timeline(observed, begun, faults),
            times.clock_years(self.own.elapsed),
        )

    def product(self, row: int, trigger: Any) -> Product:
        if PRODUCTS[self.trades.product[row]] == "autocallable":
            return self._autocallable(row, trigger)
        return self._fader_or_step(row, trigger)

    def _autocallable(self, row: int, trigger: Any) -> Autocallable:
        own, step, (since, first) = self.own, self.calls.step[row], self._observations(row)
        times, is_open = since - self.age[row], since >= first - step / 3
        lower = np.nan_to_num(own.step_down[row]) * (is_open.cumsum() - 1)
        levels = np.where(is_open, own.ko_barrier[row] - lower, np.inf)
        face, barrier, rate = own.faces[row], own.coupon_barrier[row], own.coupon[row]
        fields: dict[str, Any] = {"coupon_rate": rate, "missed": np.nan_to_num(own.missed[row])}
        if not np.isnan(barrier):
            fields |= {"coupon_rate": 0.0, "coupons": face * rate * step, "coupon_levels": barrier}
        is_past = (times <= ROUND_OFF) & (times < times[-1])
        if self.past is not None and is_past.any():
            days = self.calls.today[row] + np.rint(since[is_past] * self.times.basis[row])
            closes = self.past.on_days(row, days)
            fields["ended"] = (closes >= levels[is_past]).any()
            fields["missed"] = (closes < barrier)[::-1].cumprod().sum()
        # Dates long past fill the lists to a usual length, so that notes share a kernel.
        more = rounded_up(len(times), _FEWEST_DATES) - len(times)
        return Autocallable(
            face,
            np.append(times[0] - times[-1] - np.arange(more, 0, -1), times),
            np.pad(levels, (more, 0), constant_values=np.inf),
            memory=own.memory[row],
            knock_in=trigger,
            strike=self.trades.strike[row],
            floor=np.nan_to_num(own.floor[row]),
            start=-self.age[row],
            **fields,
        )

    def _observations(self, row: int) -> tuple[np.ndarray, float]:
        """The years from a note's start to each of its dates, and to its first call."""
        calls, start = self.calls, Time(*(field[row] for field in self.own.ko_start))
        life, step, basis = calls.maturity[row], calls.step[row], calls.basis[row]
        if life / step > _MOST_DATES:
            raise ValueError(f"a note has at most {_MOST_DATES:,} dates: check ko_monitoring")
        since = life - step * np.arange(np.ceil(life / step - 1e-6))[::-1]
        if calls.schedule[row] >= 0:
            since = calls.schedules[calls.schedule[row]]
        # A first period of a few days is only the calendar's rounding of a whole one.
        since = np.append(since[(since > step / 3) & (since < life - step / 3)], life)
        is_date = start.unit == Unit.DATE
        first = (start.day - calls.today[row]) / basis if is_date else start.years(basis)
        if is_date and np.isnan(first):
            raise ValueError("ko_start is a date: give a valuation date")
        return since, np.nan_to_num(first)

    def _fader_or_step(self, row: int, trigger: Any) -> Product:
        own, times = self.own, self.times
        watched = {name: getattr(trigger, name) for name in ("below", "above", "monitoring")}
        terms = self.trades.payoffs(row), times.maturity[row]
        beyond = None
        if self.past is not None:
            beyond = np.asarray(Watch.of(trigger).beyond(self.past.at_fixings(row)))
        if PRODUCTS[self.trades.product[row]] == "step":
            if np.isnan(own.decay[row]):
                raise ValueError("decay is empty")
            step = np.nan_to_num(times.step[row], nan=1 / TRADING_DAYS)
            elapsed = np.nan_to_num(self.elapsed[row]) if beyond is None else beyond.sum() * step
            return StepOption(*terms, own.decay[row], elapsed=elapsed, **watched)
        if any(isinstance(level, Schedule) for level in watched.values()):
            raise ValueError("a range that starts or ends within the life needs a dated maturity")
        counts = own.past_fixings[row], own.past_inside[row]
        if beyond is not None:
            counts = len(beyond), np.sum(~beyond)
        elif np.isnan(counts).any() and (self.age[row] or not np.isnan(counts).all()):
            raise ValueError("it has begun: give past_fixings and past_inside, or the closes")
        past_fixings, past_inside = np.nan_to_num(counts)
        return Fader(*terms, past_fixings=past_fixings, past_inside=past_inside, **watched)
