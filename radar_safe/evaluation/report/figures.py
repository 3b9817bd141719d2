"""The report's figures, saved as SVG for the page and PDF for a paper. Users' text stays out of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from radar_safe.dataset.file import Scenario
from radar_safe.evaluation.report.page import MODE_NAMES, group_name
from radar_safe.evaluation.report.rows import OUTCOMES, load_background
from radar_safe.evaluation.report.tally import Tally
from radar_safe.radar.profile import power_profile
from radar_safe.support.files import atomic_output

WIDTH_IN = 7.16  # two columns of an IEEE page
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "legend.frameon": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "pdf.fonttype": 42,
    "svg.hashsalt": "radar-safe",
}
# Okabe and Ito's palette, which colour-blind readers can tell apart; markers do the same in grey print.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#888888", "#882255", "#999933")
MARKERS = "os^Dv<>PXh"
PAPER_SCORES = (("paper_fnr", "FNR (%)", 100), ("paper_fpr", "FPR (%)", 100), ("nn_rmse_m", "NN-RMSE (m)", 1))
MATCHED_SCORES = (("fnr", "Missed (%)", 100), ("fpr", "False (%)", 100), ("rmse_m", "RMSE (cm)", 100))
AXIS_NAMES = {"by_people": "People, K", "by_range": "Range (m)", "by_snr": "SNR per antenna (dB)"}


@dataclass(frozen=True)
class Case:
    """One frame, with the headline run's rows of errors.csv."""

    scenario: Scenario
    row: int
    rows: pd.DataFrame

    def summary(self) -> dict[str, Any]:
        counts = {name: int((self.rows["outcome"] == outcome).sum()) for name, outcome in OUTCOMES.items()}
        rmse_m = float((self.rows["error_m"] ** 2).mean() ** 0.5)
        return {"scenario": self.scenario.name, "frame": int(self.rows["frame"].iloc[0]), **counts, "rmse_m": rmse_m}


def draw_figures(
    summary: dict[str, Any], tallies: Sequence[Tally], cases: Sequence[Case], folder: Path
) -> dict[str, bytes]:
    """Save every figure in `folder`, and return each one's SVG by its name."""
    with matplotlib.rc_context(STYLE):
        figures = {"paper_figure_6": _breakdown(summary, "by_people", PAPER_SCORES)}
        figures |= {by: _breakdown(summary, by, MATCHED_SCORES) for by in AXIS_NAMES}
        figures |= {"errors": _errors(summary, tallies), "worst_scenarios": _worst(cases)}
        for name, figure in figures.items():
            for suffix, undated in ((".svg", "Date"), (".pdf", "CreationDate")):
                with atomic_output(folder / f"{name}{suffix}") as partial:
                    figure.savefig(partial, metadata={undated: None})
    return {name: (folder / f"{name}.svg").read_bytes() for name in figures}


def _grid(rows: int, columns: int, legend: Sequence[Line2D], row_in: float = 1.6, **layout: Any) -> tuple[Figure, Any]:
    """Axes `(row, column)` under a legend. The margins are fixed, as automatic layout doubles the time to draw."""
    legend_in = 0.3 + 0.18 * np.ceil(len(legend) / 5)
    height_in = rows * row_in + legend_in - 0.08
    figure = Figure(figsize=(WIDTH_IN, height_in))
    margins = {"left": 0.075, "right": 0.99, "top": 1 - legend_in / height_in, "bottom": 0.42 / height_in}
    spaces = {"wspace": 0.36, "hspace": 0.5 / (row_in - 0.5)}
    figure.legend(handles=legend, loc="upper center", ncols=5, borderaxespad=0)
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spaces | layout)


def _method_legend(summary: dict[str, Any]) -> list[Line2D]:
    methods = summary["settings"]["methods"]
    return [Line2D([], [], color=COLOURS[at], marker=MARKERS[at], label=name) for at, name in enumerate(methods)]


def _breakdown(summary: dict[str, Any], by: str, scores: Sequence[tuple[str, str, float]]) -> Figure:
    """A row of panels for each mode, and in each a line for each method."""
    modes, methods = summary["settings"]["modes"], summary["settings"]["methods"]
    figure, axes = _grid(len(modes), len(scores), _method_legend(summary))
    groups = {next(iter(group.values())): group_name(group) for run in summary["runs"] for group in run[by]}
    order = sorted(groups)
    for run in summary["runs"]:
        at = methods.index(run["method"])
        x = np.array([order.index(next(iter(group.values()))) for group in run[by]], float)
        x += 0.25 * (at - (len(methods) - 1) / 2) / len(methods)
        for panel, (score, _, scale) in zip(axes[modes.index(run["mode"])], scores, strict=True):
            value, low, high = (scale * np.array([g[score][end] for g in run[by]]) for end in ("value", "low", "high"))
            panel.vlines(x, low, high, color=COLOURS[at], linewidth=0.8, alpha=0.55)
            panel.plot(x, value, color=COLOURS[at], marker=MARKERS[at], clip_on=False, zorder=20 - at)
    for mode, row in zip(modes, axes, strict=True):
        row[0].set_title(MODE_NAMES[mode], y=1.02)
        for panel, (_, name, _) in zip(row, scores, strict=True):
            _group_ticks(panel, by, order, [groups[key] for key in order])
            top = panel.get_ylim()[1]
            panel.set(ylabel=name, ylim=(0, min(max(top, 5), 100) if "%" in name else top))
    for panel in axes[-1]:
        panel.set_xlabel(AXIS_NAMES[by])
    return figure


def _group_ticks(panel: Axes, by: str, starts: list[float], names: list[str]) -> None:
    """A number of people stands under its point, and a bin's lower edge to the left of its point."""
    if by == "by_people":
        panel.set_xticks(range(len(names)), names)
    else:
        panel.set_xticks(np.arange(len(starts)) - 0.5, [f"{start:g}" if np.isfinite(start) else "" for start in starts])
    panel.set_xlim(-0.5, max(len(names), 1) - 0.5)


def _errors(summary: dict[str, Any], tallies: Sequence[Tally]) -> Figure:
    """For each mode, the matched errors, and the share of all labels that is found within each distance."""
    settings = summary["settings"]
    figure, axes = _grid(len(settings["modes"]), 2, _method_legend(summary), wspace=0.22)
    limit_cm = 100 * settings["tolerance_m"]
    edges_cm, within_cm = np.linspace(-limit_cm, limit_cm, 52), np.linspace(0, limit_cm, 201)
    for run, tally in zip(summary["runs"], tallies, strict=True):
        histogram, found = axes[settings["modes"].index(run["mode"])]
        at = settings["methods"].index(run["method"])
        error_cm = 100 * tally.errors["error_m"]
        share = 100 * np.histogram(error_cm, edges_cm)[0] / max(len(error_cm), 1)
        histogram.stairs(share, edges_cm, color=COLOURS[at], linewidth=1.1, zorder=20 - at)
        histogram.set(ylabel="Matches (%)", xlim=(-limit_cm, limit_cm))
        histogram.set_title(MODE_NAMES[run["mode"]], y=1.02)
        share = 100 * np.searchsorted(np.sort(abs(error_cm)), within_cm, "right") / max(run["overall"]["labels"], 1)
        found.plot(within_cm, share, color=COLOURS[at], marker=MARKERS[at], markevery=40, clip_on=False, zorder=20 - at)
        found.set(ylabel="Labels found (%)", xlim=(0, limit_cm), ylim=(0, 100))
    axes[-1, 0].set_xlabel("Radar minus LiDAR (cm)")
    axes[-1, 1].set_xlabel("Error at most (cm)")
    return figure


_MARKS: dict[str, dict[str, Any]] = {
    "matched": {"color": COLOURS[0], "marker": "v", "linestyle": "", "label": "Matched detection"},
    "false alarm": {"color": COLOURS[1], "marker": "x", "linestyle": "", "markersize": 5, "label": "False detection"},
}
_LINES: dict[str, dict[str, Any]] = {
    "profile": {"color": "#b5b5b5", "linewidth": 0.7, "label": "Radar profile"},
    "subtracted": {"color": "#222222", "linewidth": 0.7, "label": "Less the empty room"},
    "matched": {"color": COLOURS[2], "linewidth": 0.9, "label": "LiDAR label"},
    "missed": {"color": COLOURS[1], "linewidth": 1.1, "linestyle": "--", "label": "Missed label"},
}


def _worst(cases: Sequence[Case]) -> Figure:
    legend = [Line2D([], [], **style) for style in (*_LINES.values(), *_MARKS.values())]
    figure, axes = _grid(len(cases), 2, legend, 1.75, width_ratios=[3.2, 1], wspace=0.2)
    for letter, case, (profile, top) in zip("abcdefgh", cases, axes, strict=False):
        profile.set_title(f"({letter})", y=1.02)
        _profile(profile, case)
        _top_view(top, case)
    axes[-1, 0].set_xlabel("Range (m)")
    axes[-1, 1].set_xlabel("Left (m)")
    return figure


def _profile(panel: Axes, case: Case) -> None:
    frame, background = case.scenario.frame(case.row), load_background(case.scenario)
    frames = {"profile": frame} | ({"subtracted": background.split(frame, check_fit=False)[0]} if background else {})
    for name, shown in frames.items():
        range_m, power = power_profile(shown)
        power_db = 10 * np.log10(power)
        panel.plot(range_m, power_db, **_LINES[name])
    for outcome, rows in case.rows.groupby("outcome"):
        for label_m in rows["label_m"].dropna():
            panel.axvline(label_m, **_LINES[str(outcome)], zorder=1.8)
        if outcome in _MARKS:
            estimate_m = rows["estimate_m"].to_numpy()
            panel.plot(estimate_m, np.interp(estimate_m, range_m, power_db) + 4, **_MARKS[str(outcome)])
    panel.set(ylabel="Power (dB counts)", xlim=(0, frame.waveform.max_range_m))
    panel.grid(visible=False, axis="x")


def _top_view(panel: Axes, case: Case) -> None:
    """Seen from above with the radar at the bottom, so that its left is on the left."""
    labels = case.scenario.labels(case.row)
    panel.plot(labels["y_m"], labels["x_m"], "o", color=COLOURS[2], markerfacecolor="none", markersize=7)
    for outcome, style in _MARKS.items():
        rows = case.rows[case.rows["outcome"] == outcome]
        azimuth = np.radians(rows["azimuth_deg"])
        panel.plot(rows["estimate_m"] * np.sin(azimuth), rows["estimate_m"] * np.cos(azimuth), **style)
    panel.plot(0, 0, "ks", clip_on=False)
    reach_m = 1.08 * np.nanmax([1.0, *labels["range_m"], *case.rows.dropna(subset="azimuth_deg")["estimate_m"]])
    side_m = max(0.6 * reach_m, *np.abs(panel.get_xlim()))
    panel.set(ylabel="Forward (m)", xlim=(side_m, -side_m), ylim=(0, reach_m), aspect="equal")
