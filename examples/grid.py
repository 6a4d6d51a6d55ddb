"""Price 200,000 up-and-out Parisian calls with their deltas in one call."""

import numpy as np

import jaxparis as jp

strikes = np.linspace(80, 120, 100)
days = np.arange(1, 21)
spots = np.linspace(90, 135, 100)

option = jp.Option(
    payoff=jp.Call(strike=strikes[:, None, None]),
    maturity=1.0,
    knock_out=jp.Parisian(above=130.0, window=days[:, None] / 252),
)
market = jp.BlackScholes(spot=spots, vol=0.2, rate=0.05)
grid = jp.greeks(option, market, names=["delta"])

print(f"grid of shape {grid.price.shape}; at a strike of {strikes[0]:g}:")
print("days    spot      price      delta")
for window in (0, 4, 19):
    for spot in (22, 77, 99):
        price, delta = grid.price[0, window, spot], grid.delta[0, window, spot]
        print(f"{days[window]:4d} {spots[spot]:7.2f} {price:10.6f} {delta:10.6f}")
