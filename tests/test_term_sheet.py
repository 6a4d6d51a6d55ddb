"""Reading a convertible's term sheet."""

import random
import re
from pathlib import Path

import pytest

import jaxparis as jp
from jaxparis.book.term_sheet import read_term_sheet

EXAMPLE = (Path(__file__).parents[1] / "examples" / "convertible.toml").read_text()

# A sheet in format 1 with every kind of value. It must open in every later release.
FULL = """
[bond]
face = 1000
maturity = 3
conversion_ratio = 12.5
redemption = 1050
conversion_start = 0.25
conversion_end = 2.9
[coupons]
times = [1, 2, 3]
amounts = [10, 20, 30]
start = -0.5
[call]
price = { times = [1, 2], values = [1030, 1010] }
notice = "30/360"
at_once = true
[call.trigger]
clock = "parisian"
above = { times = [0, 2], values = [104, 96] }
window = "2/52"
elapsed = "1/52"
monitoring = { times = [1, 1.5, 2], step = "1/52" }
triggered = false
[market]
spot = 70
vol = { times = [1, 3], vols = [0.3, 0.28] }
rate = { times = [1, 3], rates = [0.03, 0.04] }
dividends = { times = [0.5], cash = [1], proportion = [0.01] }
credit = { model = "hazard", intensity = 0.02, recovery = 0.3, share_loss = 0.5 }
"""


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "sheet.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_term_sheet(path)

    return read


@pytest.mark.parametrize(
    "text", [EXAMPLE, "\ufeff" + EXAMPLE.replace("\n", "\r\n")], ids=["", "bom"]
)
def test_the_example(read, text):
    bond, market = read(text)
    trigger = jp.MovingWindow(20, 30, above=65, monitoring=1 / 252)
    coupons = jp.Coupons([(i + 1) / 2 for i in range(10)], [1.5] * 10, start=0)
    call = jp.IssuerCall(100, trigger, start=2)
    assert bond == jp.ConvertibleBond(100, 5, 2, call, coupons, jp.Puts([3], [100]))
    assert market == jp.BlackScholes(50, 0.3, 0.04, 0.01, jp.TsiveriotisFernandes(0.03))


def test_every_kind_of_value(read):
    bond, market = read(FULL)
    level, fixings = jp.Schedule([0, 2], [104, 96]), jp.Fixings([1, 1.5, 2], 1 / 52)
    trigger = jp.Parisian(2 / 52, 1 / 52, above=level, monitoring=fixings)
    call = jp.IssuerCall(jp.Schedule([1, 2], [1030, 1010]), trigger, notice=30 / 360, at_once=True)
    coupons = jp.Coupons([1, 2, 3], [10, 20, 30], start=-0.5)
    assert bond == jp.ConvertibleBond(1000, 3, 12.5, call, coupons, None, 1050, 0.25, 2.9)
    assert market == jp.BlackScholes(
        70,
        jp.VolCurve([1, 3], [0.3, 0.28]),
        jp.RateCurve([1, 3], [0.03, 0.04]),
        credit=jp.HazardRate(0.02, 0.3, 0.5),
        dividends=jp.Dividends([0.5], [1], [0.01]),
    )


def test_shares_may_have_units(read):
    written = FULL.replace("[0.3, 0.28]", '["30%", 0.28]').replace("0.02,", '"200bp",')
    written = written.replace("recovery = 0.3", 'recovery = "30 %"').replace("[0.01]", '["1%"]')
    assert read(written) == read(FULL)
    assert read(EXAMPLE.replace("spread = 0.03", 'spread = "120%"'))[1].credit.spread == 1.2


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 3", "format must be at most 2"),
        ("maturity", "maturty", "bond.maturty is not a known key; did you mean maturity?"),
        ("[puts]", "[put]", "put is not a known key; did you mean puts?"),
        ("hits = 20", "window = 20", "call.trigger.window is not a known key"),
        ("face = 100", "", "bond.face is missing"),
        ("face = 100", "face = true", "bond.face = True is not a number"),
        ("face = 100", "face = [100, 101]", "bond.face = [100, 101] is not a number"),
        ("face = 100", "face = 0x" + "f" * 5000, "face must be positive and finite"),
        ("maturity = 5", "maturity = 2031-01-15", "bond.maturity must be a number"),
        ("maturity = 5", "maturity = 20270315", "20270315 is a date: write the time from today"),
        ("maturity = 5", "maturity = 2031", "2031 is a date"),
        ("maturity = 5", 'maturity = "15/03/2027"', "15/03/2027 is a date"),
        ("maturity = 5", "maturity = 730", 'too long to be years: write "730/365"'),
        ("start = 2", "start = 46461", "call.start must be a number of years, and 46461 is a date"),
        ("times = [3]", "times = [2029-01-15]", "puts.times[0] must be a number of years"),
        ("start = 2", "notice = 30", "call.notice = 30 is too long to be years"),
        ("spread = 0.03", "spread = 300", "market.credit.spread = 300 is ambiguous"),
        ("rate = 0.04", "rate = 4", 'market.rate = 4 is ambiguous: write "4%"'),
        ("rate = 0.04", 'rate = "4"', "market.rate = '4' is ambiguous"),
        ("vol = 0.3", "vol = 4.6", "market.vol = 4.6 is ambiguous"),
        ("yield = 0.01", "yield = 0.85", "market.dividend_yield = 0.85 is ambiguous"),
        ("vol = 0.3", "vol = 30", "market.vol = 30 is ambiguous"),
        ("yield = 0.01", "yield = 1", "market.dividend_yield = 1 is ambiguous"),
        ("vol = 0.3", "vol = {times = [1, 2], vols = [0.3, 28]}", "vol.vols[1] = 28 is ambiguous"),
        ("rate = 0.04", "rate = {times = [1], rates = [4]}", "rate.rates[0] = 4 is ambiguous"),
        ("maturity = 5", "maturity = -5", "bond: ConvertibleBond.maturity must be zero or more"),
        ("maturity = 5", "maturity = 5e12", "coupons: Coupons.regular makes at most"),
        ('"1/252"', '"1/0"', "monitoring = '1/0' is not a number"),
        ('"moving"', '"rolling"', "call.trigger.clock must be one of touch"),
        ("hits = 20", "hits = 31", "call.trigger: MovingWindow.hits must be at most"),
        ("of = 30", "of = 30000000000", "call.trigger.of must be a whole number"),
        ("of = 30", "of = 30\nhistory = 101", "call.trigger.history must be"),
        ("times = [3]", 'times = ["soon"]', "puts.times[0] = 'soon' is not a number"),
        ("times = [3]", "times = [6]", "puts must be dated no later than maturity"),
        ("times = [3]", f"times = {[3] * 1001}", "puts.times must be a list of 1 to 1,000"),
        ("times = [3]", "times = " + "[" * 5000, "nested too deeply"),
        ("vol = 0.3", "vol = nan", "market: BlackScholes.vol must be"),
        ("vol = 0.3", "vol = ", "not valid TOML"),
        ("vol = 0.3", "vol" + ".a" * 9000 + " = 1", "is too long"),
        ("vol = 0.3", "#" * 70_000, "at most 65,536 bytes"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_name_the_key(read, old, new, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        read(EXAMPLE.replace(old, new, 1))


VALUES = [
    "0",
    "-1",
    "2.5",
    "1e308",
    "-inf",
    "nan",
    "true",
    "''",
    "'1/3'",
    "[]",
    "[1,1]",
    "[[1]]",
    "{}",
    "{times=[1]}",
    "07:30:00",
]


def mutated(text, rng):
    lines = text.encode().splitlines()
    for _ in range(rng.randint(1, 2)):
        i = rng.randrange(len(lines))
        line, at, value = lines[i], rng.randint(0, len(lines[i])), rng.choice(VALUES).encode()
        numbers = list(re.finditer(rb"[\d.]+", line))
        start, end = rng.choice(numbers).span() if numbers else (at, at)
        lines[i] = rng.choice(
            [
                b"",
                rng.choice(lines),
                line[:at] + rng.randbytes(1) + line[at + 1 :],
                line.partition(b"=")[0] + b"= " + value,
                line[:start] + value + line[end:],
            ]
        )
    return b"\n".join(lines)


def test_a_mutated_sheet_opens_or_raises_a_short_value_error(read):
    rng, opened, refused = random.Random(0), 0, 0
    for _ in range(1500):
        try:
            bond, market = read(mutated(rng.choice([EXAMPLE, FULL]), rng))
        except ValueError as failure:
            assert type(failure) is ValueError and 0 < len(str(failure)) < 400
            refused += 1
        else:
            assert bond.face.shape == market.spot.shape == ()
            opened += 1
    assert opened > 100 and refused > 100
