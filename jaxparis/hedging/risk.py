"""Risk measures, and the summary of a hedge. Profits have their paths on the last axis."""

import itertools
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxparis.numerics.perturbation import frozen, root
from jaxparis.numerics.pytree import Number
from jaxparis.support.frames import Labels, frame_of, text_of

if TYPE_CHECKING:
    import pandas

QUANTILES = (0.01, 0.05, 0.5, 0.95, 0.99)


class Figure(NamedTuple):
    """A statistic of the paths, and its standard error if they are independent."""

    value: Number
    standard_error: Number


class Summary(NamedTuple):
    """Statistics of the profit, and the mean of the turnover, the costs and the triggers fired."""

    mean: Figure
    std: Figure
    quantiles: dict[float, Figure]
    expected_shortfall: Figure
    turnover: Figure
    costs: Figure
    triggered: Figure

    def columns(self) -> dict[str, Figure]:
        """Each statistic by its name."""
        named = self._asdict()
        levels = {f"{level:.3g} quantile": x for level, x in named.pop("quantiles").items()}
        return named | levels

    def to_frame(self, **axes: Labels) -> "pandas.DataFrame":
        """A row for each element of the batch, with each statistic and its standard error."""
        figures = self.columns().items()
        pairs = [((name, x.value), (f"{name} error", x.standard_error)) for name, x in figures]
        return frame_of(dict(itertools.chain(*pairs)), axes)

    def __repr__(self) -> str:
        return text_of("Summary", {name: x.value for name, x in self.columns().items()})


def expected_shortfall(pnl: Number, level: float = 0.95) -> Number:
    """The mean loss over the worst 1 − `level` of the paths.

    Args:
        pnl: profits, with the paths on the last axis.
        level: from 0 to under 1.

    >>> import jaxparis as jp
    >>> import numpy as np
    >>> round(float(jp.hedging.expected_shortfall(np.arange(-10.0, 90.0), level=0.95)), 2)
    8.0
    """
    return shortfall(pnl, level).value


def entropic_risk(pnl: Number, aversion: float = 1.0) -> Number:
    """The equivalent sure loss under exponential utility: log E[exp(−aversion·pnl)]/aversion.

    Args:
        pnl: profits, with the paths on the last axis.
        aversion: for each unit of money.

    >>> import jaxparis as jp
    >>> import numpy as np
    >>> round(float(jp.hedging.entropic_risk(np.array([-1.0, 1.0]))), 4)
    0.4338
    """
    worst = frozen(pnl.min(-1))
    return jnp.log(jnp.exp(-aversion * (pnl - worst[..., None])).mean(-1)) / aversion - worst


def mean(samples: Number) -> Figure:
    return Figure(samples.mean(-1), root(samples.var(-1) / max(samples.shape[-1] - 1, 1)))


def deviation(samples: Number) -> Figure:
    """Its error comes from the fourth moment: hedging errors are far from normal."""
    count = samples.shape[-1]
    squares = (samples - samples.mean(-1, keepdims=True)) ** 2 * count / max(count - 1, 1)
    variance = mean(squares)
    value = jnp.sqrt(variance.value)
    return Figure(value, variance.standard_error / jnp.where(value > 0, 2 * value, 1.0))


def quantiles(samples: Number, levels: tuple[float, ...]) -> dict[float, Figure]:
    """Each error is read from the order statistics two binomial deviations to either side."""
    middle = np.array(levels, float)
    margin = 2 * np.sqrt(middle * (1 - middle) / samples.shape[-1])
    wanted = np.clip([middle - margin, middle, middle + margin], 0, 1)
    low, value, high = jnp.split(jnp.quantile(samples, wanted.ravel(), axis=-1), 3)
    return {level: Figure(value[i], (high[i] - low[i]) / 4) for i, level in enumerate(levels)}


def shortfall(pnl: Number, level: float) -> Figure:
    """Rockafellar and Uryasev's form, a mean that an error in the quantile barely moves."""
    if not 0 <= level < 1:
        raise ValueError(f"level must be at least 0 and less than 1, not {level}")
    threshold = jnp.quantile(frozen(pnl), 1 - level, axis=-1, keepdims=True)
    return mean(jnp.maximum(threshold - pnl, 0.0) / (1 - level) - threshold)
