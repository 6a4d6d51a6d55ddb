"""The tables and the figure of Dassios and Lim, with this package's values beside the printed ones.

The paper is "Parisian Option Pricing: A Recursive Solution for the Density of the Parisian
Stopping Time". The figure is saved in the current directory.
"""

import time

import matplotlib.pyplot as plt
import numpy as np

import jaxparis as jp

METHOD = jp.methods.DassiosLim()

# Time, density and probability.
TABLE_1 = [
    (1.5, 0.225192, 0.224967),
    (2.0, 0.159195, 0.318230),
    (2.5, 0.115597, 0.385764),
    (3.0, 0.089488, 0.436448),
    (3.5, 0.071858, 0.476398),
    (4.0, 0.059334, 0.508918),
    (4.5, 0.050062, 0.536056),
    (5.0, 0.042972, 0.559146),
    (5.5, 0.037410, 0.579104),
    (6.0, 0.032951, 0.596578),
    (6.5, 0.029312, 0.612044),
    (7.0, 0.026296, 0.625858),
    (7.5, 0.023763, 0.638296),
    (8.0, 0.021613, 0.649571),
    (8.5, 0.019768, 0.659854),
    (9.0, 0.018171, 0.669282),
    (9.5, 0.016778, 0.677967),
    (10.0, 0.015554, 0.686003),
]
SPOTS, MONTHS = np.arange(80, 101, 2), np.arange(1, 5)
TABLE_2 = [
    [2.599144, 1.917126, 1.325256, 0.894224],
    [2.915856, 1.951244, 1.278959, 0.833757],
    [3.024509, 1.850371, 1.158805, 0.732982],
    [2.862540, 1.630234, 0.983769, 0.605966],
    [2.466282, 1.337957, 0.783991, 0.471268],
    [1.969965, 1.034182, 0.589757, 0.345171],
    [1.558517, 0.798889, 0.445765, 0.255106],
    [1.223695, 0.610794, 0.332570, 0.185555],
    [0.957872, 0.465487, 0.247251, 0.134427],
    [0.747613, 0.353669, 0.183210, 0.097016],
    [0.581894, 0.267937, 0.135329, 0.069763],
]
TABLE_3 = [2.56, 0.98, 0.70, 0.58]


def stopping_time() -> None:
    """Table 1 and Figure 1: a standard Brownian motion from the barrier, with a window of 1."""
    tail = np.geomspace(1, 50, 22)
    times = np.concatenate([[row[0] for row in TABLE_1], tail])
    brownian = jp.BlackScholes(spot=1.0, vol=1.0, rate=0.5)
    law = jp.stopping_time(jp.Parisian(1.0, below=1.0), brownian, times, METHOD)
    densities, probabilities = np.asarray(law.density), np.asarray(law.probability)

    print("Table 1: the law of the stopping time")
    print(f"{'t':>5}{'density':>11}{'printed':>10}{'probability':>14}{'printed':>10}")
    for row, density, probability in zip(TABLE_1, densities, probabilities, strict=False):
        print(f"{row[0]:5.1f}{density:11.6f}{row[1]:10.6f}{probability:14.6f}{row[2]:10.6f}")
    print("The printed values are off by up to 3e-4: at t = 2 the exact ones are 1/(2π) and 1/π.")

    figure, axes = plt.subplots()
    axes.plot(np.log(tail), np.log(1 - probabilities[len(TABLE_1) :]))
    axes.set(xlabel="ln t", ylabel="ln P(τ > t)", title="Figure 1: the tail of the stopping time")
    figure.savefig("dassios_lim_figure_1.png")


def down_and_in_calls() -> None:
    """Tables 2 and 3: strike 95, barrier 90, one year, a vol of 20% and a rate of 5%."""
    option = jp.Option(jp.Call(95.0), 1.0, knock_in=jp.Parisian(MONTHS / 12, below=90.0))
    market = jp.BlackScholes(spot=SPOTS[:, None], vol=0.2, rate=0.05)
    prices = np.asarray(jp.price(option, market, METHOD))
    print("\nTable 2: down-and-in calls, with the printed prices in brackets")
    print("spot" + "".join(f"{f'{months}-month window':>22}" for months in MONTHS))
    for spot, ours, printed in zip(SPOTS, prices, TABLE_2, strict=True):
        cells = (f"{a:11.6f} ({b:.6f})" for a, b in zip(ours, printed, strict=True))
        print(f"{spot:4d}" + "".join(cells))
    print("The printed row for 90 is wrong: the paper's midpoint rule meets a 1/√t there.")

    start = time.perf_counter()
    jp.price(option, market, METHOD).block_until_ready()
    seconds = (time.perf_counter() - start) / prices.size
    print(f"\nTable 3: {seconds:.4f} s a price here, {min(TABLE_3)} to {max(TABLE_3)} s printed")


if __name__ == "__main__":
    stopping_time()
    down_and_in_calls()
