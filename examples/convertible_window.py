"""What the window of a soft call is worth: Table 3 of Avellaneda and Wu, and their level of 75.

The paper is "Pricing Parisian-Style Options with a Lattice Method". It states no volatility. At
30% the converged prices lie 0.16 to 0.38 below the printed ones, and rise with the window alike.
"""

import numpy as np

import jaxparis as jp

WINDOWS = np.array([0, 0.1, 0.2, 0.4, 0.8, 1.0])
LEVELS = np.array([52.5, 75.0])
PRINTED_PRICES = [102.28, 104.65, 105.01, 105.24, 105.31, 105.31]
PRINTED_DELTAS = [1.2042, 1.3886, 1.4298, 1.4617, 1.4750, 1.4752]
PRINTED_GAINS = [105.31 - 102.28, 105.3056 - 105.2996]


def main() -> None:
    trigger = jp.Parisian(above=LEVELS[:, None], window=WINDOWS)
    call = jp.IssuerCall(price=103, trigger=trigger)
    bond = jp.ConvertibleBond(face=100, maturity=1, conversion_ratio=2, call=call)
    market = jp.BlackScholes(spot=50, vol=0.3, rate=0.1, credit=jp.BlendedDiscount(0.05))
    result = jp.greeks(bond, market, jp.methods.AvellanedaWu(steps=360), names=["delta"])
    prices, deltas = np.asarray(result.price), np.asarray(result.delta)

    print("Table 3: a call level of 52.5, and the price at a level of 75")
    names = "window", "price", "printed", "delta", "printed", "at 75"
    print("".join(f"{name:>10}" for name in names))
    columns = WINDOWS, prices[0], PRINTED_PRICES, deltas[0], PRINTED_DELTAS, prices[1]
    for row in zip(*columns, strict=True):
        print("".join(f"{x:10.4f}" for x in row))
    print("\nWhat the longest window adds to a call at first touch:")
    for level, row, printed in zip(LEVELS, prices, PRINTED_GAINS, strict=True):
        print(f"  at a level of {level}: {row[-1] - row[0]:.3f} (printed {printed:.3f})")


if __name__ == "__main__":
    main()
