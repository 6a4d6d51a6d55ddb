"""Fit one smile with each model, and draw what each says of one Parisian against its window."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import jaxparis as jp

TIMES, STRIKES = np.array([0.25, 0.5, 1.0]), np.array([70.0, 85.0, 100.0, 115.0, 130.0])
VOLS = [
    [0.335, 0.270, 0.205, 0.165, 0.160],
    [0.305, 0.252, 0.203, 0.168, 0.155],
    [0.278, 0.238, 0.202, 0.174, 0.157],
]
CARRY = {"spot": 100.0, "rate": 0.03, "dividend_yield": 0.01}
VARIANCE = {"variance": 0.04, "long_variance": 0.04, "reversion": 2.0, "vol_of_vol": 0.5}
JUMPS = {"jump_rate": 0.5, "jump_mean": -0.15, "jump_vol": 0.1}
TAILS = {"up_probability": 0.3, "up_mean": 0.05, "down_mean": 0.1}
STARTS = [
    jp.Merton(**CARRY, vol=0.15, **JUMPS),
    jp.Kou(**CARRY, vol=0.15, jump_rate=1.0, **TAILS),
    jp.NormalInverseGaussian(**CARRY, alpha=10.0, beta=-5.0, scale=0.3),
    jp.VarianceGamma(**CARRY, vol=0.18, skew=-0.15, variance_rate=0.3),
    jp.Heston(**CARRY, **VARIANCE, correlation=-0.6),
    jp.Bates(**CARRY, **VARIANCE, correlation=-0.6, **JUMPS),
]
days = np.array([0, 2, 5, 10, 20, 40])
markets = {"flat vol": jp.BlackScholes(**CARRY, vol=0.202)}
if "--quick" in sys.argv:
    STARTS, days = STARTS[:1], days[3:4]
else:
    markets["local vol"] = jp.BlackScholes(**CARRY, vol=jp.VolSurface(TIMES, STRIKES, VOLS))

smile = jp.Option(jp.Call(STRIKES), TIMES[:, None])
for start in STARTS:
    fit = jp.calibrate(smile, start, vols=VOLS, fit="model")
    miss = 100 * np.sqrt(np.mean(np.square(fit.residuals)))
    markets[f"{type(start).__name__}, off by {miss:.1f} vol points"] = fit.market

option = jp.Option(jp.Call(100.0), 1.0, knock_out=jp.Parisian(days / 252, above=120.0))
figure, axes = plt.subplots(figsize=(9, 4), layout="constrained")
for name, market in markets.items():
    prices = jp.price(option, market)
    print(f"{name:<48}{np.round(np.asarray(prices), 3)}", flush=True)
    axes.plot(days, prices, marker=".", label=name)
axes.set(xlabel="window, in trading days", ylabel="price")
axes.set_title("A one-year call struck at 100, knocked out above 120")
figure.legend(loc="outside right center", frameon=False)
figure.savefig("models.png", dpi=100)
print("wrote models.png")
