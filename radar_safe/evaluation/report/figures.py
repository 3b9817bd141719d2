"""The report's figures, saved as SVG for the page and PDF for a paper. Users' text stays out of them."""

import io
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from radar_safe.evaluation.report import worst
from radar_safe.evaluation.report.page import MODE_NAMES, SCORES, UNITS
from radar_safe.evaluation.report.tally import Tally

SUFFIXES = {"svg": "Date", "pdf": "CreationDate"}  # each with the metadata that would make two runs differ
WIDTH_IN = 7.16  # two columns of an IEEE page
STYLE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.02,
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
_MATCHED, _SIGNED = ("fnr", "fpr", "rmse_m"), ("bias_m", "scatter_m")
# For each truth, the figures that break scores down into groups, with their scores.
BREAKDOWNS: dict[str, dict[str, tuple[str, ...]]] = {
    "people": {
        "paper_figure_6": ("paper_fnr", "paper_fpr", "nn_rmse_m"),
        **dict.fromkeys(("by_people", "by_range", "by_snr"), _MATCHED),
        "by_speed": ("fnr", "rmse_m", "velocity_rmse_m_per_s"),
    },
    "targets": {},
    "surfaces": dict.fromkeys(("by_range", "by_azimuth", "by_snr"), _SIGNED),
}
FIGURES = (*BREAKDOWNS["people"], "by_azimuth", "errors", "worst_scenarios")
AXIS_NAMES = {
    "by_people": "People, K",
    "by_range": "Range (m)",
    "by_snr": "SNR per antenna (dB)",
    "by_speed": "Speed (m/s)",
    "by_azimuth": "Azimuth (degrees to the left)",
}
MOST_DOTS = 1500  # for each method, which keeps the page small
LEGEND_COLUMNS = 4
HEADROOM = 2  # an axis ends at this many times its largest score: few scenarios give bars that would dwarf the scores

_Place = tuple[Sequence[Axes], int]  # a run's row of panels, and the number of its method


def draw_figures(summary: dict[str, Any], tallies: Sequence[Tally], cases: Sequence[worst.Case]) -> dict[str, bytes]:
    """Each figure's files by their names. They are made in memory, so that a full disk is not met in Matplotlib."""
    files = {}
    with matplotlib.rc_context(STYLE):
        truth = summary["dataset"]["truth"]
        figures = {"errors": _errors(summary, tallies) if truth == "people" else _signed_errors(summary, tallies)}
        figures["worst_scenarios"] = _clouds(cases) if truth == "surfaces" else _worst(cases)
        for name, scores in BREAKDOWNS[truth].items():
            by = name if name in AXIS_NAMES else "by_people"
            if by != "by_speed" or summary["runs"][0][by]:
                figures[name] = _breakdown(summary, by, scores)
        for name, figure in figures.items():
            for suffix, date in SUFFIXES.items():
                figure.savefig(content := io.BytesIO(), format=suffix, dpi=200, metadata={date: None})
                files[f"{name}.{suffix}"] = content.getvalue()
    return files


def _grid(rows: int, columns: int, entries: int, row_in: float = 1.6, **layout: Any) -> tuple[Figure, Any]:
    """Axes `(row, column)` under room for a legend. The margins are fixed: automatic layout doubles the time."""
    legend_in = 0.3 + 0.18 * np.ceil(entries / LEGEND_COLUMNS)
    height_in = rows * row_in + legend_in - 0.08
    figure = Figure(figsize=(WIDTH_IN, height_in))
    margins = {"left": 0.075, "right": 0.99, "top": 1 - legend_in / height_in, "bottom": 0.42 / height_in}
    spaces = {"wspace": 0.36, "hspace": 0.5 / (row_in - 0.5)}
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins | spaces | layout)


def _with_legend(figure: Figure, entries: Sequence[Line2D]) -> Figure:
    figure.legend(handles=entries, loc="upper center", ncols=LEGEND_COLUMNS, borderaxespad=0)
    return figure


def _panels_by_mode(summary: dict[str, Any], x_labels: Sequence[str], **layout: Any) -> tuple[Figure, list[_Place]]:
    """A figure with a row of panels for each mode and a column for each of `x_labels`, and each run's place in it."""
    modes, methods = summary["settings"]["modes"], summary["settings"]["methods"]
    figure, axes = _grid(len(modes), len(x_labels), len(methods), **layout)
    for mode, row in zip(modes, axes, strict=True):
        row[0].set_title(MODE_NAMES[mode])
    for label, panel in zip(x_labels, axes[-1], strict=True):
        panel.set_xlabel(label)
    entries = [Line2D([], [], color=COLOURS[at], marker=MARKERS[at], label=name) for at, name in enumerate(methods)]
    places = [(axes[modes.index(run["mode"])], methods.index(run["method"])) for run in summary["runs"]]
    return _with_legend(figure, entries), places


def _breakdown(summary: dict[str, Any], by: str, scores: Sequence[str]) -> Figure:
    """A column of panels for each score, and in each panel a line for each method."""
    figure, places = _panels_by_mode(summary, [AXIS_NAMES[by]] * len(scores))
    methods = len(summary["settings"]["methods"])
    # A group's first value is its number of people, or the lower edge of its bin.
    order = sorted({next(iter(group.values())) for run in summary["runs"] for group in run[by]})
    for run, (panels, at) in zip(summary["runs"], places, strict=True):
        x = np.array([order.index(next(iter(group.values()))) for group in run[by]], float)
        x += 0.25 * (at - (methods - 1) / 2) / methods
        for panel, score in zip(panels, scores, strict=True):
            scale = UNITS[SCORES[score][1]][0]
            value, low, high = (scale * np.array([g[score][end] for g in run[by]]) for end in ("value", "low", "high"))
            panel.vlines(x, low, high, color=COLOURS[at], linewidth=0.8, alpha=0.55)
            panel.plot(x, value, color=COLOURS[at], marker=MARKERS[at], clip_on=False, zorder=20 - at)
    for panel, score in zip(figure.axes, cycle(scores)):
        _group_ticks(panel, by, order)
        panel.set(ylabel="{} ({})".format(*SCORES[score]), ylim=_limits(panel, score))
    return figure


def _limits(panel: Axes, score: str) -> tuple[float, float]:
    bottom, top = panel.get_ylim()
    if SCORES[score][1] == "%":
        return 0, min(max(top, 5), 100)
    reach = HEADROOM * np.nanmax([0, *(abs(value) for line in panel.lines for value in np.asarray(line.get_ydata()))])
    return min(max(bottom, -reach), 0) if score == "bias_m" else 0, max(min(top, reach or top), 0)


def _group_ticks(panel: Axes, by: str, starts: list[float]) -> None:
    """A number of people stands under its point, and a bin's lower edge to the left of its point."""
    if by == "by_people":
        panel.set_xticks(range(len(starts)), map(str, starts))
    else:
        panel.set_xticks(np.arange(len(starts)) - 0.5, [f"{start:g}" if np.isfinite(start) else "" for start in starts])
    panel.set_xlim(-0.5, max(len(starts), 1) - 0.5)


def _errors(summary: dict[str, Any], tallies: Sequence[Tally]) -> Figure:
    """For each mode, the matched errors, and the share of all labels that is found within each distance."""
    figure, places = _panels_by_mode(summary, ["Radar minus LiDAR (cm)", "Error at most (cm)"], wspace=0.22)
    limit_cm = 100 * summary["settings"]["tolerance_m"]
    edges_cm, within_cm = np.linspace(-limit_cm, limit_cm, 52), np.linspace(0, limit_cm, 201)
    for run, tally, ((histogram, found), at) in zip(summary["runs"], tallies, places, strict=True):
        error_cm = 100 * tally.errors["error_m"]
        share = 100 * np.histogram(error_cm, edges_cm)[0] / max(len(error_cm), 1)
        histogram.stairs(share, edges_cm, color=COLOURS[at], linewidth=1.1, zorder=20 - at)
        histogram.set(ylabel="Matches (%)", xlim=(-limit_cm, limit_cm))
        share = 100 * np.searchsorted(np.sort(abs(error_cm)), within_cm, "right") / max(run["overall"]["labels"], 1)
        found.plot(within_cm, share, color=COLOURS[at], marker=MARKERS[at], markevery=40, clip_on=False, zorder=20 - at)
        found.set(ylabel="Labels found (%)", xlim=(0, limit_cm), ylim=(0, 100))
    return figure


def _signed_errors(summary: dict[str, Any], tallies: Sequence[Tally]) -> Figure:
    """For each mode, the matched errors against the true range, with each method's line or bias."""
    figure, places = _panels_by_mode(summary, ["True range (m)"], row_in=2.4)
    for run, tally, ((panel,), at) in zip(summary["runs"], tallies, places, strict=True):
        errors = tally.errors[np.random.default_rng(0).permutation(len(tally.errors))[:MOST_DOTS]]
        style: dict[str, Any] = {"color": COLOURS[at], "zorder": 20 - at}
        panel.plot(errors["label_m"], 100 * errors["error_m"], MARKERS[at], alpha=0.6, **style)
        fit = run.get("fit", {"offset_m": run["overall"]["bias_m"], "slope": {"value": 0}})
        ends_m = np.sort(errors["label_m"])[[0, -1]] if len(errors) else np.empty(0)
        line_m = fit["offset_m"]["value"] + np.nan_to_num(fit["slope"]["value"]) * ends_m
        panel.plot(ends_m, 100 * line_m, **style)
        panel.set_ylabel("Radar minus truth (cm)")
    return figure


def _clouds(cases: Sequence[worst.Case]) -> Figure:
    columns = min(len(cases), 2)
    figure, axes = _grid(-(-len(cases) // columns), columns, 2 * LEGEND_COLUMNS, 3.2 if cases[1:] else 4.5, wspace=0.2)
    for letter, case, panel in zip("abcd", cases, axes.flat, strict=False):
        panel.set_title(f"({letter})")
        worst.draw_top_view(panel, case)
    for panel in axes.flat[len(cases) :]:
        panel.remove()
    return _with_legend(figure, worst.legend(figure.axes))


def _worst(cases: Sequence[worst.Case]) -> Figure:
    """Each case's range profile, and its top view if there are azimuths."""
    widths = [3.2, 1] if any(case.rows[["azimuth_deg", "label_azimuth_deg"]].count().any() for case in cases) else [1]
    figure, axes = _grid(len(cases), len(widths), 3 * LEGEND_COLUMNS, 1.75, width_ratios=widths, wspace=0.2)
    for letter, case, row in zip("abcd", cases, axes, strict=False):
        row[0].set_title(f"({letter})")
        worst.draw_profile(row[0], case)
        for panel in row[1:]:
            worst.draw_top_view(panel, case)
    axes[-1, 0].set_xlabel("Range (m)")
    return _with_legend(figure, worst.legend(figure.axes))
