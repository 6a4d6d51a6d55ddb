"""A convertible goes through the reports as an option does."""

import numpy as np
import pytest

import jaxparis as jp
from jaxparis.book.batches import Batch

BOND = {"id": "cb", "underlying": "ACME", "quantity": 10, "face": 100, "conversion_price": 100}
BOND |= {"issue_date": "2025-12-15", "maturity": "2027-03-15", "coupons": "4%", "frequency": 4}
BOND |= {"call_level": "110%", "call_window": "3", "call_count": 2}
COARSE = {"method": jp.methods.ConvertibleGrid(128, 32)}

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxparis.BookWarning")]


def market(date, spot=111.0, spread="2%"):
    return [dict(underlying="ACME", date=date, spot=spot, vol="30%", rate="3%", spread=spread)]


def test_a_bond_is_shifted_watched_and_explained(monkeypatch):
    def without_greeks(batch, contract=None, market=None, names=(), among=()):
        """A bond's Greeks have tests of their own, and take minutes to compile."""
        found = figures(batch, contract, market)
        return found | dict.fromkeys(names, 0 * found["price"])

    figures = Batch.figures
    monkeypatch.setattr(Batch, "figures", without_greeks)
    monday, tuesday = market("2026-12-14"), market("2026-12-15", 108.0, "3%")
    shifted = market("2026-12-14", 111 * 0.9)
    values = [jp.price_book([BOND], market=x, **COARSE)[0] for x in (monday, shifted)]
    ladder = jp.risk.scenarios([BOND], monday, spot_shifts=[0, -0.1], **COARSE)
    np.testing.assert_allclose(ladder["value"], [x["position_value"] for x in values], rtol=1e-4)
    watch = jp.risk.risk([BOND], monday, **COARSE).tables["watch"]
    assert (watch["clause"][0], watch["closes_counted"][0], watch["closes_left"][0]) == (
        "call",
        2,
        1,
    )
    assert 0.7 < watch["chance_this_week"][0] < 0.85 and watch["value_jump"][0] < 0
    trades = jp.risk.explain([BOND], monday, tuesday, **COARSE).tables["trades"]
    (later,) = jp.price_book([BOND | {"call_count": 0}], market=tuesday, **COARSE)
    assert trades["value_to"][0] == pytest.approx(later["position_value"], rel=1e-6)
    assert (
        trades["paid"][0] == pytest.approx(10.0) and trades["credit"][0] < 0 < trades["clocks"][0]
    )
