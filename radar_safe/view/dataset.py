"""What the page shows of a dataset: each frame's scan, labels and rows, with the doubtful scenarios first."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from radar_safe.dataset import corrections
from radar_safe.dataset.file import Dataset, Scenario
from radar_safe.dataset.layout import PEOPLE, TARGETS
from radar_safe.dsp.spectra import squared
from radar_safe.evaluation.report.matching import Tolerance, compare, label_records
from radar_safe.lidar.corrections import DOUBTFUL_BELOW, POSITION, SAME_PERSON_M
from radar_safe.radar.profile import power_profile
from radar_safe.ranging.maps import MOVING, still_frames
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import collect_warnings
from radar_safe.support.thinning import spread
from radar_safe.support.top_view import limits_m
from radar_safe.view import packing

TOLERANCE = Tolerance.of(0.25, by_position=True)  # the default of `report`
POINT_BYTES = 8  # three 16-bit numbers in Base64
FRAME_BYTES = 12_000  # of labels, rows and profiles: twice what a frame of a busy road takes
MOST_POINTS = 20_000  # of one scan: all that a VLP-16 has in a radar's view
STRAY_SHARE = 0.01  # of a scan's points on each side, such as reflections under the floor and returns through a door


def dataset_data(dataset: Dataset, chosen: RangeOptions, run: Callable[..., Iterator[Any]]) -> dict[str, Any]:
    """Only the method and weights of `chosen` are used. `run` is `run_tasks`, with the user's choice of processes."""
    chosen = replace(chosen, people=dataset.truth == PEOPLE).load(None, None)
    share_bytes = packing.MOST_BYTES // len(dataset)
    scenarios = list(run(partial(_scenario_data, chosen, share_bytes), dataset.scenarios))
    scenarios.sort(key=lambda each: (each["doubts"], each["disagreements"]), reverse=True)
    shown, stored = sum(len(each["frames"]) for each in scenarios), sum(each.frame_count for each in dataset)
    notes = [f"{name} was left out of the dataset: {error}" for name, error in dataset.skipped.items()]
    if shown < stored:
        notes.append(
            f"Thinned to {shown:,} of {stored:,} frames, with those that have doubtful labels first. "
            "A correction holds only for the scans that are shown."
        )
    return {
        "kind": "dataset",
        "truth": dataset.truth,
        "row_name": "The radar's rows",
        "notes": notes,
        "scenarios": scenarios,
        "columns": corrections.COLUMNS,
        "doubtful_below": DOUBTFUL_BELOW,
        "same_person_m": SAME_PERSON_M,
    }


def _scenario_data(chosen: RangeOptions, share_bytes: int, scenario: Scenario) -> dict[str, Any]:
    options = replace(scenario.range_options(), method=chosen.method, people=chosen.people, moving=scenario.moving)
    options = replace(options, weights=chosen.weights, people_weights=chosen.people_weights)
    most_points = min(scenario.most_points, MOST_POINTS, max(share_bytes - FRAME_BYTES, 0) // POINT_BYTES)
    labels = [scenario.labels(row) for row in range(scenario.frame_count)]
    shown = _shown_rows(labels, share_bytes // (FRAME_BYTES + POINT_BYTES * most_points))
    editable = scenario.truth == PEOPLE and scenario.most_points > 0
    pose, scans = scenario.extrinsics(), scenario.scan_names()
    walls_m = np.empty((0, 2, 2)) if options.walls_m is None else options.walls_m
    frames, places_m = [], [walls_m.reshape(-1, 2)]
    with collect_warnings() as warned:
        for row in shown:
            source, index, points_m = scenario.source(), scenario.source_index(row), scenario.points_m(row)
            points_m = points_m[spread(len(points_m), most_points)]
            frame = _frame_data(source, index, options, labels[row], with_profiles=not editable)
            box_m = np.quantile(points_m, [STRAY_SHARE, 1 - STRAY_SHARE], axis=0) if len(points_m) else np.zeros((2, 3))
            frames.append(frame | {"scan": scans[row], "points": packing.hundredths(points_m), "floor_m": box_m[0, 2]})
            places_m += [box_m[:, :2], np.outer(labels[row]["range_m"], [1, 0])]
            places_m.append(np.column_stack([labels[row]["x_m"], labels[row]["y_m"]]))
    wave, counts = scenario.waveform, {len(labels[row]) for row in shown}
    miscounted = scenario.truth == PEOPLE and counts != {scenario.people}
    doubtful = max(int(np.sum(labels[row]["confidence"] < DOUBTFUL_BELOW)) for row in shown)
    return {
        "name": scenario.name,
        "people": scenario.people,
        "doubts": doubtful + miscounted,
        "disagreements": max(frame["disagreements"] for frame in frames),
        "editable": editable,
        "from_above": scenario.truth != TARGETS or scenario.has_calibration,
        "warnings": list(dict.fromkeys([*scenario.warnings, *map(str, warned)])),
        "frames": frames,
        "walls_m": walls_m,
        "limits_m": limits_m(np.concatenate(places_m), wave.max_range_m),
        "range_m": np.array([-0.5, wave.samples - 0.5]) * wave.range_bin_m,
        "pose": {"rotation": pose.rotation, "position_m": pose.position_m, "range_bias_m": pose.range_bias_m},
        "corrections": packing.table(scenario.corrections())["data"],
    }


def _shown_rows(labels: list[np.ndarray], most: int) -> list[int]:
    """Frames with a doubtful label come first; the others are spread over the scenario."""
    doubtful = [row for row, each in enumerate(labels) if (each["confidence"] < DOUBTFUL_BELOW).any()]
    return sorted(list(dict.fromkeys([*doubtful, *spread(len(labels), most)]))[: max(most, 1)])


def _frame_data(
    source: FrameSource, index: int, options: RangeOptions, labels: np.ndarray, *, with_profiles: bool
) -> dict[str, Any]:
    frame, rows = source.frame(index), frame_rows(source, index, options)
    records = label_records(labels, np.full(len(labels), np.nan))
    pairs = compare(records, rows, TOLERANCE)
    labelled, found = ~np.isnan(pairs["label_m"]), ~np.isnan(pairs["estimate_m"])
    shown_labels = pd.DataFrame(labels)[["range_m", *POSITION, "confidence", "velocity_m_per_s"]]
    return {
        "index": frame.index,
        "time_s": frame.time_s,
        "labels": packing.table(shown_labels),
        "rows": packing.table(rows),
        # Where the truth is not people, an echo without a label belongs to the room and is not an error.
        "disagreements": int(np.sum(labelled != found if options.people else labelled & ~found)),
        "profiles": _profiles(source, index, options) if with_profiles else {},
    }


def _profiles(source: FrameSource, index: int, options: RangeOptions) -> dict[str, str]:
    power = {name: power_profile(each, 1)[1] for name, each in still_frames(source.frame(index), options).items()}
    if options.moving and len(spectra := source.doppler(index).spectra):
        power[MOVING] = squared(spectra).mean(axis=1).max(axis=0)
    return {name: packing.hundredths(10 * np.log10(each)) for name, each in power.items()}
