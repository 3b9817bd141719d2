"""The view from above that every picture uses: x, ahead, is up, and y, to the left, is left."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.transforms import Bbox
from numpy.typing import ArrayLike

# From Okabe and Ito's palette, which colour-blind readers can tell apart.
ROW, LABEL, DOUBTFUL, REJECTED = "#d55e00", "#009e73", "#e69f00", "#666666"
TRACKS = ("#d55e00", "#009e73", "#cc79a7", "#e69f00", "#000000", "#7b3294", "#8c510a", "#e7298a")
ARC_DEG = np.linspace(-60, 60, 61)  # where a range without an azimuth is drawn
LEAST_AHEAD_M = 3.0
LEAST_SIDE = 0.5  # of the distance ahead, to each side, so that a corridor does not become a strip
MARGIN = 0.08  # of the distance ahead, on all sides
_CAPTION_GAPS_PT = (8, 20, 34, 50)  # from the mark, nearest first
_CAPTION_SIDES = ((1, 1), (-1, 1), (1, -1), (-1, -1), (0, 1), (0, -1), (1, 0), (-1, 0))  # right, up
_MARK_PT = 10
_LETTER_IN, _LEGEND_MARK_IN = 0.075, 0.7  # widths in a legend, in inches


class TopView:
    """Draws on `axes`, with positions in metres. `finish` then sets the limits, so that all marks and walls show."""

    def __init__(self, axes: Axes, radar_m: Iterable[float] = (0, 0), heading_deg: float = 0.0) -> None:
        self.axes = axes
        self._shown_m: list[np.ndarray] = []
        axes.set(xlabel="y, to the left (m)", ylabel="x, ahead (m)", aspect="equal")
        axes.grid(alpha=0.3)
        x_m, y_m = radar_m
        self.plot(x_m, y_m, marker=(3, 0, heading_deg), color="black", markersize=10, label="Radar")

    def plot(self, x_m: ArrayLike, y_m: ArrayLike, **style: Any) -> None:
        """Marks, or a line if `style` has a `linestyle`. With no points there is no entry in the legend."""
        if np.size(x_m):
            self.axes.plot(y_m, x_m, **{"linestyle": "", **style})
            self._shown_m.append(np.column_stack([np.ravel(x_m), np.ravel(y_m)]))

    def walls(self, walls_m: np.ndarray | None) -> None:
        """`walls_m` is `(wall, end, xy)`."""
        if walls_m is not None:
            with_gaps_m = np.pad(walls_m.astype(float), ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)
            self.plot(*with_gaps_m.reshape(-1, 2).T, color="0.25", linestyle="-", linewidth=2, label="Walls")

    def rows(self, rows: pd.DataFrame, captions: Iterable[str] = (), *, label: str, color: str, **style: Any) -> None:
        """Marks at `range_m` and `azimuth_deg` from a radar at the origin. A row without an azimuth is an arc."""
        range_m, azimuth_deg = rows.reindex(columns=["range_m", "azimuth_deg"]).to_numpy(float).T
        known = ~np.isnan(azimuth_deg)
        style = {"marker": "o", "fillstyle": "none", "markersize": _MARK_PT, "markeredgewidth": 1.5, **style}
        self.plot(*ahead_and_left_m(range_m[known], azimuth_deg[known]), label=label, color=color, **style)
        arcs_m = ahead_and_left_m(range_m[~known, None], np.append(ARC_DEG, np.nan))
        self.plot(*map(np.ravel, arcs_m), linestyle="-", linewidth=1, label=f"{label}, azimuth unknown", color=color)
        along_arc_deg = np.resize(ARC_DEG[10:-10:10], len(rows))
        places_m = ahead_and_left_m(range_m, np.where(known, azimuth_deg, along_arc_deg))
        for text, x_m, y_m in zip(captions, *places_m, strict=False):
            self.caption(text, x_m, y_m, color)

    def caption(self, text: str, x_m: float, y_m: float, color: str) -> None:
        caption(self.axes, text, (y_m, x_m), color)

    def finish(self, farthest_m: float = np.inf) -> None:
        across_m, up_m = limits_m(np.concatenate(self._shown_m), farthest_m)
        self.axes.set(xlim=across_m, ylim=up_m)


def limits_m(shown_m: np.ndarray, farthest_m: float) -> np.ndarray:
    """`((left, right), (back, ahead))` around the origin and `shown_m` `(point, xy)`, but not beyond `farthest_m`."""
    shown_m = np.concatenate([shown_m, [[0, 0], [LEAST_AHEAD_M, 0]]]).clip(-farthest_m, farthest_m)
    (back_m, right_m), (ahead_m, left_m) = np.nanmin(shown_m, axis=0), np.nanmax(shown_m, axis=0)
    margin_m, side_m = MARGIN * ahead_m, LEAST_SIDE * ahead_m
    across_m = max(left_m, side_m) + margin_m, min(right_m, -side_m) - margin_m
    return np.array([across_m, (back_m - margin_m, ahead_m + margin_m)])


def ahead_and_left_m(range_m: np.ndarray, azimuth_deg: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return range_m * np.cos(np.radians(azimuth_deg)), range_m * np.sin(np.radians(azimuth_deg))


def caption(axes: Axes, text: str, at: tuple[float, float], color: str) -> None:
    """A text that belongs to a mark. `spread_captions` gives it its place."""
    box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
    line = {"arrowstyle": "-", "color": color, "linewidth": 0.5, "shrinkA": 0, "shrinkB": _MARK_PT / 2}
    note = axes.annotate(text, at, (0, 0), textcoords="offset points", color=color, size=9, bbox=box, arrowprops=line)
    note.set(in_layout=False, parse_math=False)


def finish_figure(figure: Figure, title: str) -> None:
    """Add the title and one legend for all panels, and spread the captions."""
    figure.suptitle(title, parse_math=False)
    entries = {str(line.get_label()): line for axes in figure.axes for line in axes.get_legend_handles_labels()[0]}
    if entries:
        columns = int(figure.get_figwidth() / (_LETTER_IN * max(map(len, entries)) + _LEGEND_MARK_IN))
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=max(columns, 1), frameon=False)
    for axes in figure.axes:
        spread_captions(axes)


def spread_captions(axes: Axes) -> None:
    """Move each caption to the nearest place where it covers no other, and no captioned mark. Call this last.

    A caption for which there is no such place is left out.
    """
    notes: list[Any] = list(axes.texts)
    if notes:
        axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    mark_px = _MARK_PT * axes.figure.dpi / 72
    taken = [Bbox(axes.transData.transform([note.xy, note.xy])).padded(mark_px / 2) for note in notes]
    for note in notes:
        for gap_pt, (right, up) in product(_CAPTION_GAPS_PT, _CAPTION_SIDES):
            note.set(ha=("right", "center", "left")[right + 1], va=("top", "center", "bottom")[up + 1])
            note.xyann = (gap_pt * right, gap_pt * up)
            box = Text.get_window_extent(note).padded(2)  # without its line
            if not box.count_overlaps(taken) and axes.bbox.count_contains(box.corners()) == len(box.corners()):
                taken.append(box)
                break
        else:
            note.remove()
