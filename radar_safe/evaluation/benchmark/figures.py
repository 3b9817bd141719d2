"""The benchmark's figures. Shaded bands are 95 % intervals."""

from pathlib import Path

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from radar_safe.evaluation.benchmark.cases import DEFAULT
from radar_safe.evaluation.report.figures import COLOURS, MARKERS, STYLE, WIDTH_IN
from radar_safe.support.pictures import save_picture
from radar_safe.tones.methods import METHODS

BREAKDOWN_DB = -5.73  # the paper's appendix guarantees PMCD above this SNR
_RATE_TICKS = (0, 2, 5, 10, 20, 50, 100)
_SCORES = {
    "fnr": ("FNR (%)", 100),
    "fpr": ("FPR (%)", 100),
    "nn_rmse": ("NN-RMSE (fs = 3)", 1),
    "resolved": ("Both tones found (%)", 100),
    "over_bound": ("RMSE over the Cramer-Rao bound", 1),
}


def write_figures(tables: dict[str, pd.DataFrame], folder: Path) -> None:
    """Write each figure that the tables allow, as a PNG file."""
    with matplotlib.rc_context(STYLE):
        for name, figure in _draw(tables).items():
            handles, labels = figure.axes[0].get_legend_handles_labels()
            figure.legend(handles, labels, loc="outside lower center", ncols=5)
            save_picture(figure, folder / f"{name}.png", dpi=150)


def _draw(tables: dict[str, pd.DataFrame]) -> dict[str, Figure]:
    figures = {}
    if "snr" in tables:
        for known, table in tables["snr"].groupby("count_known"):
            word = "known" if known else "unknown"
            title = f"1 to 10 tones, K {word}: the paper's figure {4 if known else 5}"
            figures[f"count_{word}"] = _curves(table, title, "SNR of all tones (dB)", "fnr", "fpr", "nn_rmse")
    if "tradeoff" in tables:
        figures["tradeoff"] = _tradeoff(tables["tradeoff"])
    if "bound" in tables:
        figures["bound"] = _curves(tables["bound"], "One tone, K known", "SNR (dB)", "over_bound")
        axes = figures["bound"].axes[0]
        axes.axvline(BREAKDOWN_DB, color="grey", linestyle=":", label="PMCD's limit in the paper")
        axes.axhline(1, color="grey", linewidth=0.8)
    if "pair" in tables:
        figures["pair"] = _curves(tables["pair"], "A close pair, K unknown", "Gap (DFT bins)", "resolved", "fpr")
    if "unequal" in tables:
        title, label = "Two unequal tones, K unknown", "The stronger tone's lead (dB)"
        figures["unequal"] = _curves(tables["unequal"], title, label, "resolved", "fpr")
    return figures


def _style(method: str) -> dict:
    """Each method looks the same in every figure, with SAFE on top."""
    index = list(METHODS).index(method)
    return {"color": COLOURS[index], "marker": MARKERS[index], "label": method, "zorder": 3 + (index < 2)}


def _figure(title: str, panels: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(WIDTH_IN, 3.8), layout="constrained")
    figure.suptitle(f"{title} (simulated)", fontweight="bold")
    return figure, list(figure.subplots(1, panels, squeeze=False)[0])


def _curves(table: pd.DataFrame, title: str, level_label: str, *scores: str) -> Figure:
    figure, panels = _figure(title, len(scores))
    for axes, score in zip(panels, scores, strict=True):
        label, scale = _SCORES[score]
        for method, rows in table.sort_values("level", kind="stable").groupby("method", sort=False):
            style = _style(str(method))
            axes.plot(rows["level"], scale * rows[score], **style)
            low, high = scale * rows[f"{score}_low"], scale * rows[f"{score}_high"]
            axes.fill_between(rows["level"], low, high, color=style["color"], alpha=0.1, linewidth=0)
        logarithmic = scale == 1 and table[score].gt(0).any()
        axes.set(xlabel=level_label, ylabel=label, yscale="log" if logarithmic else "linear")
        if score in ("fnr", "fpr"):  # spreads out the low rates, where the methods differ
            axes.set_yscale("symlog", linthresh=5, linscale=0.6)
            axes.set_yticks(_RATE_TICKS, map(str, _RATE_TICKS))
            axes.set_ylim(-0.2, 110)
    return figure


def _tradeoff(table: pd.DataFrame) -> Figure:
    figure, (axes,) = _figure("Misses against false tones as each threshold moves, K unknown, low SNR", 1)
    for method, rows in table.groupby("method", sort=False):
        style = _style(str(method))
        axes.plot(100 * rows["fpr"], 100 * rows["fnr"], **style)
        default = rows[rows["variant"] == DEFAULT].iloc[0]
        x, y = ((100 * default[f"{score}_low"], 100 * default[f"{score}_high"]) for score in ("fpr", "fnr"))
        axes.plot(x, [100 * default["fnr"]] * 2, [100 * default["fpr"]] * 2, y, color=style["color"], linewidth=0.7)
    axes.set(xlabel="FPR (%). Crosses mark the default settings, with their 95 % intervals.", ylabel="FNR (%)")
    top = max(40, 110 * table.loc[table["variant"] == DEFAULT, "fnr"].max())
    axes.set_ylim(0, min(top, axes.get_ylim()[1]))
    return figure
