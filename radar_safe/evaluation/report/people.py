"""People as the truth: each needs a detection of their own, and every other detection is false."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np
import pandas as pd

from radar_safe.dataset.file import Scenario
from radar_safe.evaluation.report.diagnosis import Diagnosis, diagnose
from radar_safe.evaluation.report.evidence import Places, Recording
from radar_safe.evaluation.report.matching import compare
from radar_safe.evaluation.report.rows import PEOPLE, POOLED, SIGNAL, TRACKS, Ranged, Scoring, signal_rows
from radar_safe.evaluation.report.truth import Truth
from radar_safe.ranging.people.tracks import track_people

DIAGNOSED_FRAMES = 100  # the first of each scenario: ten seconds, at TI's frame rate


class People(Truth):
    columns = ("paper_fnr", "paper_fpr", "nn_rmse_m", "fnr", "fpr", "bias_m", "rmse_m", "median_m", "p95_m")

    def __init__(self, scenarios: Sequence[Scenario], scoring: Scoring) -> None:
        super().__init__(scenarios, scoring)
        self.places: dict[tuple[str, str], list[Places]] = defaultdict(list)  # by mode and scenario
        self.diagnosed_modes = [mode for mode in (POOLED, PEOPLE) if mode in scoring.modes]

    def prepare(self, frames: Iterable[Ranged]) -> Iterable[Ranged]:
        if TRACKS not in self.scoring.modes:
            return frames
        recordings = groupby(frames, lambda frame: frame.scenario.key)
        return (frame for _, recording in recordings for frame in _with_tracks(list(recording)))

    def match(self, frame: Ranged, found: pd.DataFrame) -> np.ndarray:
        return compare(frame.labels, found.assign(snr_db=found["profile_snr_db"]), self.scoring.tolerance)

    def finish(self, frame: Ranged, table: pd.DataFrame) -> pd.DataFrame:
        time_s, by_position = frame.scenario.times_s()[frame.row], self.scoring.tolerance.position_m is not None
        for mode in self.diagnosed_modes if frame.row < DIAGNOSED_FRAMES else ():
            rows = table[(table["mode"] == mode) & (table["method"] == self.scoring.methods[0])]
            self.places[mode, frame.scenario.key].append(Places.of(time_s, rows, by_position))
        return table.assign(trial=self.position[frame.scenario.key])

    def diagnoses(self) -> list[Diagnosis]:
        def recordings(mode: str) -> list[Recording]:
            return [Recording(each.name, self.places[mode, each.key]) for each in self.scenarios]

        return diagnose(*map(recordings, self.diagnosed_modes))


def _with_tracks(frames: list[Ranged]) -> Iterator[Ranged]:
    """One scenario's frames, in which the rows of the mode `tracks` have been through the tracker."""
    scenario, table = frames[0].scenario, pd.concat(frame.detections for frame in frames)
    time_s = dict(zip(scenario.frame_indices().tolist(), scenario.times_s().tolist(), strict=True))
    found, has_walls = table[table["mode"] == TRACKS], bool(scenario.walls_origin)
    tracked = {
        method: track_people(rows.dropna(subset="range_m").astype({"frame": int}), time_s, scenario.waveform, has_walls)
        for method, rows in found.drop(columns=SIGNAL).groupby(found["method"].to_numpy(), sort=False)
    }
    for frame, index in zip(frames, time_s, strict=True):
        blocks = [signal_rows(rows[rows["frame"] == index], TRACKS, str(method)) for method, rows in tracked.items()]
        yield replace(frame, detections=pd.concat([*blocks, frame.detections[frame.detections["mode"] != TRACKS]]))
