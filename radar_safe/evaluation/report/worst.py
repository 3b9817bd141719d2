"""The panels that show one of the worst frames: its range profile, and the room from above."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from radar_safe.dataset.file import Scenario
from radar_safe.dataset.layout import SURFACES
from radar_safe.evaluation.report.matching import place_m
from radar_safe.evaluation.report.rows import moving_power
from radar_safe.radar.profile import power_profile
from radar_safe.support.top_view import TopView

_BLUE, _RED, _GREEN, _ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"  # from Okabe and Ito's palette
_HIGHEST_M = 1.0  # above the radar; the LiDAR's rings on a ceiling would cover the room
_MARKS: dict[str, dict[str, Any]] = {
    "matched": {"color": _BLUE, "marker": "v", "linestyle": "", "label": "Matched detection"},
    "false alarm": {"color": _RED, "marker": "x", "linestyle": "", "markersize": 5, "label": "False detection"},
    "before": {"color": _ORANGE, "marker": "^", "linestyle": "", "label": "Before the surface"},
    "behind": {"color": _RED, "marker": "x", "linestyle": "", "label": "Behind the surface"},
    "no surface": {"color": "#cc79a7", "marker": "+", "linestyle": "", "label": "No surface on the ray"},
}
_LINES: dict[str, dict[str, Any]] = {
    "profile": {"color": "#b5b5b5", "linewidth": 0.7, "label": "Radar profile"},
    "subtracted": {"color": "#222222", "linewidth": 0.7, "label": "Less the empty room"},
    "moving": {"color": "#cc79a7", "linewidth": 0.9, "label": "Strongest Doppler bin"},
    "matched": {"color": _GREEN, "linewidth": 0.9, "label": "Label"},
    "missed": {"color": _RED, "linewidth": 1.1, "linestyle": "--", "label": "Missed label"},
    "cloud": {"color": "#777777", "marker": ".", "markersize": 1, "linestyle": "", "label": "LiDAR points"},
}
_DOUBTFUL: dict[str, Any] = {
    "color": _ORANGE,
    "marker": "$?$",
    "markersize": 7,
    "linestyle": "",
    "label": "Doubtful label",
}


@dataclass(frozen=True)
class Case:
    """One frame, with the headline run's rows of errors.csv."""

    scenario: Scenario
    row: int
    rows: pd.DataFrame

    @property
    def mistakes(self) -> int:
        return int(self.rows["outcome"].isin(["missed", "false alarm", "before", "behind"]).sum())


def legend(panels: list[Axes]) -> list[Line2D]:
    """An entry for each kind of line and mark that `panels` hold."""
    lines = {str(line.get_label()): line for panel in panels for line in panel.lines}
    return [line for label, line in lines.items() if not label.startswith("_")]


def draw_profile(panel: Axes, case: Case) -> None:
    range_m, powers = _profiles(case)
    for name, power in powers.items():
        panel.plot(range_m, 10 * np.log10(power), **_LINES[name])
    searched_db = 10 * np.log10(np.maximum(powers.get("subtracted", powers["profile"]), powers.get("moving", 0)))
    for outcome, rows in case.rows.groupby("outcome"):
        for label_m in rows["label_m"].dropna():
            panel.axvline(label_m, **_LINES[str(outcome)], zorder=1.8)
        if outcome in _MARKS:
            estimate_m = rows["estimate_m"].to_numpy()
            panel.plot(estimate_m, np.interp(estimate_m, range_m, searched_db) + 4, **_MARKS[str(outcome)])
    for label_m in case.rows.loc[case.rows["doubtful"] == 1, "label_m"]:
        panel.plot(label_m, 1.05, transform=panel.get_xaxis_transform(), clip_on=False, **_DOUBTFUL)
    panel.set(ylabel="Power (dB counts)", xlim=(0, case.scenario.waveform.max_range_m))
    panel.grid(visible=False, axis="x")


def draw_top_view(panel: Axes, case: Case) -> None:
    rows, scenario, view = case.rows, case.scenario, TopView(panel)
    label_m = place_m(rows["label_m"].to_numpy(), rows["label_azimuth_deg"].to_numpy())
    found_m = place_m(rows["estimate_m"].to_numpy(), rows["azimuth_deg"].to_numpy())
    found_m *= np.cos(np.radians(rows["elevation_deg"].fillna(0).to_numpy()))
    if scenario.truth == SURFACES:
        from radar_safe.evaluation.mesh import Mesh

        cloud_m = Mesh(scenario.points_m(case.row)).above_ground_m()
        cloud_m = cloud_m[cloud_m[:, 2] < _HIGHEST_M]
        view.plot(cloud_m[:, 0], cloud_m[:, 1], **_LINES["cloud"], rasterized=True)
    else:
        view.walls(scenario.walls_m())
    for outcome in ("matched", "missed"):
        at_m = label_m[rows["outcome"] == outcome]
        view.plot(at_m.real, at_m.imag, marker="o", color=_LINES[outcome]["color"], fillstyle="none", markersize=7)
    for at_m in label_m[(rows["doubtful"] == 1) & np.isfinite(label_m)]:
        panel.annotate("?", (at_m.imag, at_m.real), (4, 2), textcoords="offset points", color=_ORANGE, weight="bold")
    for outcome, style in _MARKS.items():
        at_m = found_m[rows["outcome"] == outcome]
        view.plot(at_m.real, at_m.imag, **style)
    view.finish(scenario.waveform.max_range_m)


def _profiles(case: Case) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Ranges, and the power there for each line that the scenario has."""
    scenario = case.scenario
    frame, background = scenario.frame(case.row), scenario.range_options().background
    range_m, power = power_profile(frame)
    powers = {"profile": power}
    if background:
        powers["subtracted"] = power_profile(background.compare(frame).new)[1]
    if scenario.moving:
        powers["moving"] = moving_power(scenario.source().doppler(scenario.source_index(case.row)), range_m)
    return range_m, powers
