"""Draw what a window does to a knock-out: the picture in the README."""

import matplotlib.pyplot as plt
import numpy as np

import jaxparis as jp

option = jp.Option(jp.Call(100.0), 0.25, knock_out=jp.Parisian(above=120.0, window=0.0))
market = jp.BlackScholes(spot=100.0, vol=0.2, rate=0.05)
spots, windows = np.linspace(85, 130, 226), np.array([0, 1, 5, 10, 20]) / 252

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
jp.plot.against_spot(option, market, spots, windows, ax=left)
jp.plot.against_spot(option, market, spots, windows, figure="delta", ax=right).get_legend().remove()
figure.suptitle("A three-month call struck at 100, knocked out above 120")
figure.savefig("windows.png", dpi=100)
print("wrote windows.png")
