"""Pictures of a desk's reports: heat maps of scenarios, bars by pillar, and waterfalls."""

import numpy as np

from jaxparis.plot.axes import Axes, as_text, panels
from jaxparis.risk.reports import Report, Table

_GAIN, _LOSS, _TOTAL = "#2166ac", "#b2182b", "0.35"
_BACKING = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
_MOST_PANELS = 6
_TENORS = {"1w": 1 / 52, "2w": 1 / 26} | {f"{n}m": n / 12 for n in (1, 2, 3, 6, 9, 18)}
_TENORS |= {f"{n}y": n for n in (1, 2, 3, 5, 10)}
"""If a table has more pillars than these, each is bucketed to the nearest of them."""
_MOST_LABELLED = 13, 15
"""The most columns and rows of a heat map that have room for their amounts."""


def report(found: Report) -> list[Axes]:
    """The picture of a result of `jp.risk`, as `--plot` draws it. Returns the figure's axes.

    Scenarios give a heat map of the total's change for each currency and number of days. Risk gives
    bars of vega and of rho by pillar, and an explain a waterfall for each currency.

    >>> import jaxparis as jp
    >>> call = dict(type="call", strike=100, maturity=1, spot=100, vol=0.2, rate=0.05, quantity=10)
    >>> report(jp.risk.scenarios([call]))[0].get_xlabel()
    'spot shift'
    """
    if not isinstance(found, Report) or not len(found["status"]):
        raise ValueError("found must be a result of jp.risk in which some trade was priced")
    axes = {"scenarios": _scenarios, "risk": _risk, "explain": _explain}[found.kind](found)
    if found.date is not None:
        axes[0].figure.suptitle(f"{'from' if found.kind == 'explain' else 'as of'} {found.date}")
    return axes


def _parts(table: Table, *keys: str) -> list[tuple[tuple, Table]]:
    """The first few parts of a table in which these columns are the same."""
    cells = list(zip(*(table[key].tolist() for key in keys), strict=True))
    masks = {
        x: np.array([other == x for other in cells]) for x in [*dict.fromkeys(cells)][:_MOST_PANELS]
    }
    return [
        (x, {name: column[mask] for name, column in table.items()}) for x, mask in masks.items()
    ]


def _amount(value: float, _: object = None) -> str:
    """An amount in three digits, such as 12.5k or −1.2m."""
    size, suffix = next(
        (pair for pair in ((1e9, "bn"), (1e6, "m"), (1e3, "k")) if abs(value) >= 0.9995 * pair[0]),
        (1.0, ""),
    )
    return f"{round(value / size, 4):z.3g}{suffix}".replace("-", "−")


def _in(currency: str) -> str:
    return f", {as_text(currency)}" if currency else ""


def _scenarios(found: Report) -> list[Axes]:
    totals = found.tables["totals"]
    parts = _parts({"days": np.zeros(len(totals["value"]), int)} | totals, "currency", "days")
    spots, vols = (np.unique(totals[name]) for name in ("spot_shift", "vol_shift"))
    size = (np.clip(2.5 + 0.65 * len(spots), 6, 11), np.clip(1.3 + 0.45 * len(vols), 2.2, 7))
    axes = panels(len(parts), across=1 + (len(parts) > 3), size=size)
    for ax, ((currency, days), part) in zip(axes, parts, strict=True):
        change = np.full((len(vols), len(spots)), np.nan)
        places = vols.searchsorted(part["vol_shift"]), spots.searchsorted(part["spot_shift"])
        change[places] = part["change"]
        _heat_map(ax, change, spots, vols)
        later = f" after {days} trading day{'s' * (days > 1)}" if days else ""
        ax.set_title(f"change in value{later}{_in(currency)}", loc="left")
    return axes


def _heat_map(ax: Axes, change: np.ndarray, spots: np.ndarray, vols: np.ndarray) -> None:
    most = np.nanmax(abs(change), initial=0.0) or 1.0
    image = ax.imshow(change, "RdBu", origin="lower", aspect="auto", vmin=-most, vmax=most)
    ax.figure.colorbar(image, ax=ax).ax.yaxis.set_major_formatter(_amount)
    for axis, shifts, unit in ((ax.xaxis, spots, "%"), (ax.yaxis, vols, "")):
        places = np.arange(0, len(shifts), -(-len(shifts) // 13))
        labels = [f"{100 * x:+.3g}{unit}".replace("-", "−") if x else "0" for x in shifts[places]]
        axis.set_ticks(places, labels)
    ax.set(xlabel="spot shift", ylabel="vol shift, points")
    ax.grid(False)
    if len(spots) <= _MOST_LABELLED[0] and len(vols) <= _MOST_LABELLED[1]:
        for (row, column), value in np.ndenumerate(change):
            colour = "white" if abs(value) > 0.6 * most else "black"
            text = "n/a" if np.isnan(value) else _amount(value)
            ax.text(column, row, text, ha="center", va="center", fontsize=8.5, color=colour)


def _risk(found: Report) -> list[Axes]:
    currencies = [currency for (currency,), _ in _parts(found.tables["totals"], "currency")]
    axes = panels(2 * len(currencies), across=2, size=(6.5, 4.2))
    for place, currency in enumerate(currencies):
        for ax, (table, series, figure, title) in zip(
            axes[2 * place :],
            (
                ("vega", "underlying", "vega_1pt", "vega for one point"),
                ("rho", "curve", "rho_1bp", "rho for one basis point"),
            ),
            strict=False,
        ):
            rows = found.tables[table]["currency"] == currency
            if table == "vega":  # Vegas to risk reversals and butterflies do not add to these.
                rows &= np.isin(found.tables[table]["quote"], ["vol", "atm"])
            part = {name: column[rows] for name, column in found.tables[table].items()}
            _bars_by_pillar(ax, part, part[series], part[figure])
            ax.set_title(title + _in(currency), loc="left")
    return axes


def _nearest_tenors(table: Table) -> np.ndarray:
    ratios = table["years"][:, None] / np.array([*_TENORS.values()])
    nearest = np.array([*_TENORS], object)[np.maximum(ratios, 1 / ratios).argmin(1)]
    return np.where(np.isnan(table["years"]), table["pillar"], nearest)


def _bars_by_pillar(ax: Axes, table: Table, series: np.ndarray, amounts: np.ndarray) -> None:
    """A bar for each of the largest series at each pillar, or for each series if all are flat."""
    if len(set(table["pillar"])) > len(_TENORS):
        table = table | {"pillar": _nearest_tenors(table)}
    pillars = [*dict.fromkeys(table["pillar"][np.argsort(table["years"], kind="stable")])]
    names = sorted(set(series), key=lambda name: (-abs(amounts[series == name]).sum(), name))
    if pillars == ["flat"]:
        sums = np.array([amounts[series == name].sum() for name in names[:12]])
        ax.bar(
            [as_text(name or "book") for name in names[:12]],
            sums,
            color=np.where(sums < 0, _LOSS, _GAIN),
        )
    else:
        if len(names) > 8:
            series, names = (
                np.where(np.isin(series, names[:7]), series, "others"),
                [*names[:7], "others"],
            )
        sums = np.array(
            [
                [amounts[(series == x) & (table["pillar"] == p)].sum() for p in pillars]
                for x in names
            ]
        )
        # Gains stack upwards and losses downwards.
        for place in range(len(names)):
            alike = np.sign(sums[:place]) == np.sign(sums[place])
            ax.bar(pillars, sums[place], bottom=(sums[:place] * alike).sum(axis=0))
        labels = [as_text(name or "book") for name in names]
        ax.legend(
            ax.containers,
            labels,
            frameon=False,
            fontsize=9,
            loc="upper left",
            bbox_to_anchor=(1, 1),
        )
        ax.set_xlabel("pillar")
    ax.tick_params("x", labelrotation=45 * (max(map(len, pillars)) > 5 or len(ax.get_xticks()) > 8))
    _money_axis(ax)


def _money_axis(ax: Axes) -> None:
    ax.axhline(0, color="black", linewidth=0.8)
    ax.yaxis.set_major_formatter(_amount)
    ax.use_sticky_edges = False
    ax.margins(y=0.12)
    ax.set_axisbelow(True)
    ax.grid(False, axis="x")


def _explain(found: Report) -> list[Axes]:
    parts = _parts(found, "currency")
    axes = panels(len(parts), across=1 + (len(parts) > 2), size=(8.5, 4.4))
    for ax, ((currency,), part) in zip(axes, parts, strict=True):
        change, causes = part["change"], part["cause"].tolist()
        starts = np.append(change[:-1].cumsum() - change[:-1], 0.0)
        colours = [*np.where(change[:-1] < 0, _LOSS, _GAIN), _TOTAL]
        ax.bar(causes, change, 0.7, bottom=starts, color=colours)
        places, predicted = np.arange(len(causes)), starts + part["predicted"]
        ax.hlines(starts[:-1] + change[:-1], places[:-1], places[1:], color="0.6", linewidth=0.8)
        marks = {"marker": "D", "s": 22, "color": "white", "edgecolor": "black", "zorder": 3}
        ax.scatter(places, predicted, label="predicted by the Greeks", **marks)
        tops = np.max([starts, starts + change, predicted], axis=0)
        for place, value, top in zip(places, change, tops, strict=True):
            above = {"xytext": (0, 6), "textcoords": "offset points", "ha": "center"}
            ax.annotate(_amount(value), (place, top), fontsize=9, bbox=_BACKING, **above)
        ax.set_title(f"change in value by cause{_in(currency)}", loc="left")
        ax.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 0.98))
        _money_axis(ax)
    return axes
