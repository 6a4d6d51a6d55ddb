"""The bonds of the reference files, and a simulation of whole windows to check others by."""

import jax
import numpy as np

import jaxparis as jp

DAY = 1 / 252


def trigger(hits, of, history=(), **level):
    if hits == of:
        return jp.Parisian(of * DAY, monitoring=DAY, **level)
    return jp.MovingWindow(hits, of, history, monitoring=DAY, **level)


def reference_bond(row):
    """The bond and the market of a row of `clauses.csv` or `running-windows.csv`."""

    def number(name):
        return float(row.get(name) or 0)

    def clause_trigger(name, side):
        size = (int(number(f"{name}_{x}")) for x in ("hits", "of"))
        level = {side: 100 * number(f"{name}_level")}
        return trigger(*size, row.get(f"{name}_history", ()), **level)

    # Coupons of 0 in the past give all rows one shape.
    amounts = np.array(["0"] * 6 + row["coupons"].split(), float)[-6:]
    times = number("maturity") - np.arange(6)[::-1]
    call = jp.IssuerCall(100, clause_trigger("call", "above"), number("call_start"), at_once=True)
    reset = put = None
    if row.get("reset_level"):
        terms = number("reset_probability"), number("reset_to"), 100 * number("reset_floor")
        reset = jp.Reset(clause_trigger("reset", "below"), *terms)
    if row.get("put_level"):
        put = jp.ConditionalPut(100, clause_trigger("put", "below"), number("put_start"))
    bond = jp.ConvertibleBond(
        face=100,
        maturity=number("maturity"),
        conversion_ratio=1,
        call=call,
        coupons=jp.Coupons(times, amounts, start=times[0] - 1),
        redemption=number("redemption") - amounts[-1],
        reset=reset,
        conditional_put=put,
    )
    credit = jp.HazardRate(number("intensity"), number("recovery"))
    return bond, jp.BlackScholes(number("parity"), number("vol"), number("rate"), credit=credit)


class _Window:
    """The whole window of one clause on every path, with the closes that it still has to skip."""

    def __init__(self, clause, paths):
        self.clause, clock = clause, clause.trigger
        if isinstance(clock, jp.MovingWindow):
            self.hits, history = clock.hits, clock.start(DAY)
        else:
            self.hits = round(clock.window / DAY)
            history = np.arange(self.hits)[::-1] < round(clock.elapsed / DAY)
        self.flags = np.tile(np.asarray(history, np.int8)[:, None], paths)
        self.count, self.skips = self.flags.sum(0, dtype=np.int8), np.zeros(paths, np.int16)

    def holds(self, day, parity):
        clock, oldest = self.clause.trigger, self.flags[(day - 1) % len(self.flags)]
        beyond = parity <= clock.below if clock.above is None else parity >= clock.above
        has_started = day * DAY > self.clause.start - 1e-9
        beyond &= (self.skips < day) & (self.clause.counts_early or has_started)
        self.count += beyond - oldest
        oldest[:] = beyond
        return np.flatnonzero((self.count >= self.hits) & has_started)

    def empty(self, paths, day, pause=0.0):
        self.flags[:, paths], self.count[paths] = 0, 0
        self.skips[paths] = day + round(pause / DAY)


def simulated(bond, market, paths, seed=0):
    """The value of a bond with a ratio of 1, its standard error, and its `Chances`.

    The call is `at_once`, and the put pays so well that it is taken at once. Default has a hazard
    rate, and there is no dividend. Gains from holding the share are the control variates.
    """
    draw, days, credit = np.random.default_rng(seed), round(bond.maturity / DAY), market.credit
    windows = {name: _Window(getattr(bond, name), paths) for name in bond.named_triggers}
    drift, deviation = float(market.rate + credit.intensity) * DAY, float(market.vol) * DAY**0.5
    parity, share = np.full(paths, market.spot, np.float32), np.ones(paths, np.float32)
    live, value, controls = np.ones(paths, np.float32), np.zeros(paths), np.zeros((4, paths), "f4")
    was_reset, odds = np.zeros(paths, bool), dict.fromkeys(jp.Chances._fields, 0.0)
    accrued = np.asarray(bond.accrued(DAY * np.arange(days + 1)))
    coupons = dict(zip(np.rint(bond.coupons.times / DAY), bond.coupons.amounts, strict=True))
    dying = -np.expm1(-credit.intensity * DAY)

    def end(name, chosen, amount):
        value[chosen] += live[chosen] * weight * amount
        odds[name] += survival * live[chosen].sum() / paths
        live[chosen] = 0

    for day in range(1, days + 1):
        weight, survival = float(np.exp(-drift * day)), np.exp(-credit.intensity * day * DAY)
        move = np.exp(deviation * draw.standard_normal(paths, np.float32) - deviation**2 / 2)
        gain, height = live * weight * parity * (move - 1), np.clip(parity / 40 - 2.5, -1, 1)
        for control in controls:
            control += gain
            gain *= height
        parity *= move * float(np.exp(drift))
        odds["default"] += live.mean() * dying * survival / (1 - dying)
        odds["expected_life"] += live.mean() * DAY * survival / (1 - dying) ** 0.5
        recovered = 100 * credit.recovery * dying * np.exp(drift - market.rate * DAY / 2)
        value += live * float(weight * (recovered + (day < days) * coupons.get(day, 0)))
        if day == days:
            break
        holding = {name: window.holds(day, parity) for name, window in windows.items()}
        if (chosen := holding.get("call")) is not None:
            windows["call"].empty(chosen, day, bond.call.pause)
            chosen = chosen[draw.random(len(chosen)) < bond.call.probability]
            shares = 1 + _extra_shares(bond.make_whole, parity[chosen], day * DAY)
            end("call", chosen, np.maximum(shares * parity[chosen], bond.call.price + accrued[day]))
        lowered = np.zeros(0, int)
        if (chosen := holding.get("reset")) is not None:
            reset = bond.reset
            new = np.maximum(share[chosen] * parity[chosen] * reset.to, reset.floor) / 100
            lowers = (new < share[chosen] - 1e-6) & (draw.random(len(chosen)) < reset.probability)
            lowered = chosen[lowers]
            parity[lowered] *= share[lowered] / new[lowers]
            share[lowered] = new[lowers]
            odds["reset"] += survival * (live * ~was_reset)[lowered].sum() / paths
            was_reset[lowered] = True
            windows["reset"].empty(chosen, day, reset.pause)
            windows["reset"].empty(lowered, day)
        if (chosen := holding.get("conditional_put")) is not None:
            windows["conditional_put"].empty(lowered, day)
            end("put", np.setdiff1d(chosen, lowered), bond.conditional_put.price + accrued[day])
    value += live * weight * np.maximum(parity, bond.principal + coupons[days])
    value -= np.linalg.lstsq(controls.T.astype(float), value - value.mean())[0] @ controls
    return value.mean(), value.std() / np.sqrt(paths), jp.Chances(**odds)


def _extra_shares(table, spots, time):
    if table is None:
        return 0.0
    row = [np.interp(time, table.times, column) for column in table.shares.T]
    return np.interp(spots, table.spots, row, left=0, right=0)


def seeded_bond(seed):
    """A short bond with three running clauses of the usual lengths, and its market."""
    draw = np.random.default_rng(seed)
    vol, days = draw.uniform(0.2, 0.55), int(draw.integers(90, 200))
    spot = [130, 85, 72, 100][seed % 4] * np.exp(0.03 * draw.standard_normal())
    walk = np.cumsum(vol * DAY**0.5 * draw.standard_normal(30))
    closes = spot * np.exp(walk - walk[-1])

    def history(beyond, hits):
        return beyond & (beyond[::-1].cumsum()[::-1] < hits)

    hits = int(draw.choice([15, 20]))
    high = trigger(hits, 30, history(closes >= 130, hits), above=130)
    low = trigger(15, 30, history(closes <= 85, 15), below=85)
    run = trigger(30, 30, below=70).replace(elapsed=DAY * (closes[:0:-1] <= 70).cumprod().sum())
    chance, pause = draw.choice([0.5, 1.0]), draw.choice([0, 21, 63]) * DAY
    bond = jp.ConvertibleBond(
        face=100,
        maturity=days * DAY,
        conversion_ratio=1,
        call=jp.IssuerCall(100, high, at_once=True, probability=chance, pause=pause),
        coupons=jp.Coupons([(days - 63) * DAY, days * DAY], [0.4, 0.4]),
        redemption=draw.uniform(100, 108),
        reset=jp.Reset(low, draw.uniform(0.05, 0.6), 1.02, pause=draw.choice([0, 42]) * DAY),
        conditional_put=jp.ConditionalPut(116, run),
        make_whole=jp.MakeWhole([0, 1], [90, 130, 300], [[0.1, 0.03, 0], [0.02, 0.01, 0]]),
    )
    return bond, jp.BlackScholes(spot, vol, 0.02, credit=jp.HazardRate(draw.uniform(0, 0.08), 0.4))


def stacked(pairs):
    """Bonds of one structure as a batch, and their markets."""
    return jax.tree.map(lambda *xs: np.stack(xs), *pairs)


def callable_bonds(size, seed):
    """Four-year bonds with a hard call or none, a notice or none, and shares that pay a yield."""
    draw = np.random.default_rng(seed)
    ranges = {"spot": (60, 140), "vol": (0.2, 0.5), "dividend_yield": (0, 0.06), "rate": (0, 0.05)}
    numbers = {name: draw.uniform(*ends, size) for name, ends in ranges.items()}
    market = jp.BlackScholes(**numbers, credit=jp.TsiveriotisFernandes(draw.uniform(0, 0.06, size)))
    start, notice = draw.choice([1, 2, 9], size), draw.choice([0, 0.1], size)
    call = jp.IssuerCall(103, start=start, notice=notice)
    return jp.ConvertibleBond(
        100, 4, 1, call, jp.Coupons.regular(draw.uniform(0, 5, size), 4)
    ), market
