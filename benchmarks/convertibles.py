"""A five-year convertible with a soft call, against a finer grid."""

import functools

from harness import report, timed, unit_f

import jaxparis as jp

DAY = 1 / 252
MARKET = jp.BlackScholes(50, 0.3, 0.04, 0.01, credit=jp.TsiveriotisFernandes(0.03))
COARSER = jp.methods.ConvertibleGrid(steps=1536, nodes=64)
FINER = jp.methods.ConvertibleGrid(steps=8192, nodes=224)


def bond(trigger: jp.Parisian | jp.MovingWindow) -> jp.ConvertibleBond:
    """The bond of examples/convertible.toml, with this trigger on its call."""
    call = jp.IssuerCall(100, trigger, start=2)
    return jp.ConvertibleBond(100, 5, 2, call, jp.Coupons.regular(3, 5), jp.Puts([3], [100]))


def main() -> None:
    print(f"F = {unit_f() * 1e3:.2f} ms")
    clauses = [
        ("20 closes in a row", jp.Parisian(20 * DAY, above=65, monitoring=DAY), 0.01, "F", 10),
        ("20 days, watched continuously", jp.Parisian(20 * DAY, above=65), 0.01, "F", 10),
        ("20 of 30 closes", jp.MovingWindow(20, 30, above=65, monitoring=DAY), 0.02, "s", 2),
    ]
    for name, trigger, accuracy, unit, target in clauses:
        limit = jp.price(bond(trigger), MARKET, FINER)
        for label, method in ((name, None), ("  on a coarser grid", COARSER)):
            evaluate = functools.partial(jp.evaluate, bond(trigger), MARKET, method)
            timing, result = timed(evaluate), evaluate()
            report(label, timing.steady / (unit_f() if unit == "F" else 1), unit, target, timing)
            report("    its distance from a finer grid", abs(result.value - limit), "", accuracy)
            report("    the error that it reports", result.error, "", accuracy)
