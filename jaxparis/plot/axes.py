"""New figures, in one style."""

from typing import Any

from jaxparis.support.extras import require

Axes = Any


def panels(count: int, across: int = 1, size: tuple[float, float] = (7, 4.2)) -> list[Axes]:
    """`count` axes in a new figure, `across` to a row, each of this size in inches."""
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    across = min(across, count)
    down = -(-count // across)
    figure = pyplot.figure(figsize=(size[0] * across, size[1] * down), layout="constrained")
    made = [figure.add_subplot(down, across, place + 1) for place in range(count)]
    for ax in made:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25)
    return made


def as_text(name: object) -> str:
    """A user's name for something, which matplotlib would set as a formula between two $ signs."""
    return str(name).replace("$", r"\$")


def given_or_new(ax: Axes) -> Axes:
    return panels(1)[0] if ax is None else ax
