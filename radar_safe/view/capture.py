"""What the page shows of a capture: range against time, and each frame's rows and maps."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from radar_safe.radar.capture import Capture
from radar_safe.ranging.beams import SINES
from radar_safe.ranging.capture import plan_tasks, range_frames, track_tasks
from radar_safe.ranging.columns import Columns, as_columns, as_table, join_rows
from radar_safe.ranging.maps import FrameMaps, cell_edges
from radar_safe.ranging.options import RangeOptions
from radar_safe.support.thinning import spread
from radar_safe.support.top_view import ahead_and_left_m, limits_m
from radar_safe.view import packing

MOST_FRAMES = 1000
MOST_ROWS = 60_000  # a browser draws these in about a second
SCALE_FRAMES = 3  # spread over the recording; they set the colours for all, so that playing does not flicker
PROFILE_MARGIN_DB = (-5, 8)  # under and over the profiles of those frames
TOP_PIXELS = 300  # from the radar to the range limit: about one for each range bin of TI's default chirp
MOST_TIME_PIXELS = 2000  # about a screen's width
REJECTED_COLUMNS = ["range_m", "azimuth_deg", "velocity_m_per_s", "confidence", "reason"]
Span = tuple[float, float]


@dataclass(frozen=True)
class Pictured:
    """What the page shows of one frame, except its rows, which tracking may still change."""

    index: int
    profiles_db: dict[str, np.ndarray]
    packed: dict[str, Any]


def capture_data(
    capture: Capture,
    frames: str | int | None,
    options: RangeOptions,
    labels: pd.DataFrame | None,
    run: Callable[..., Iterator[Any]],
) -> dict[str, Any]:
    """`run` is `run_tasks`, with the user's choice of processes."""
    tasks = plan_tasks(capture, frames, options)
    asked = [index for task in tasks for index in task]
    shown = {asked[at] for at in spread(len(asked), MOST_FRAMES)}
    if not options.track:  # tracks need every frame
        tasks = [kept for task in tasks if (kept := [index for index in task if index in shown])]
    samples = [FrameMaps(capture, asked[at], options) for at in spread(len(asked), SCALE_FRAMES)]
    maps, spans_db = samples[0], _spans_db(samples)

    results = list(run(partial(_work, capture, options, shown, spans_db), tasks))
    tables = [table for table, _ in results]
    if options.track:
        rows = track_tasks(capture, tasks, tables, options.walls_m is not None)
    else:
        rows = as_table(join_rows(tables))
    pictured = _within_limits([each for _, part in results for each in part], rows)
    rows = rows[rows["frame"].isin([each.index for each in pictured])]
    placed = pd.concat([each[["range_m", "azimuth_deg"]] for each in (rows, labels) if each is not None])
    return {
        "kind": "capture",
        "row_name": "People" if options.people else "Echoes",
        "notes": _notes(len(pictured), len(asked), maps),
        "frames": [each.packed for each in pictured],
        "rows": packing.table(rows),
        "labels": packing.table(pd.DataFrame() if labels is None else labels),
        "walls_m": [] if options.walls_m is None else options.walls_m.tolist(),
        "limits_m": _limits_m(placed, maps),
        "from_above": ("top" in spans_db or labels is not None) and not options.per_antenna,
        "reach_m": maps.reach_m(rows),
        "power_db": np.quantile([list(each.profiles_db.values()) for each in samples], [0.01, 1]) + PROFILE_MARGIN_DB,
        "fastest_m_per_s": 1.1 * np.nanmax(np.abs([*maps.velocity_m_per_s, *rows.get("velocity_m_per_s", [])])),
        "range_m": cell_edges(maps.range_m)[[0, -1]],
        "velocity_m_per_s": cell_edges(maps.velocity_m_per_s)[[0, -1]] if "doppler" in spans_db else None,
        "spans_db": spans_db,
        "history": _history(pictured, maps),
    }


def _spans_db(samples: list[FrameMaps]) -> dict[str, Span]:
    """The colour scale of each map that this capture has."""
    maps = {"top": [each.azimuth_db for each in samples], "doppler": [each.doppler_db for each in samples]}
    found = {name: [each for each in some if each is not None] for name, some in maps.items()}
    return {name: samples[0].span_db(np.array(some)) for name, some in found.items() if some}


def _work(
    capture: Capture, options: RangeOptions, shown: set[int], spans_db: dict[str, Span], indices: list[int]
) -> tuple[Columns, list[Pictured]]:
    rows, pictured = as_table(range_frames(capture, replace(options, rejected=True), indices)), []
    bodies = rows.reindex(columns=["frame", *REJECTED_COLUMNS]).dropna(subset="reason")
    for index in sorted(shown.intersection(indices)):
        maps = FrameMaps(capture, index, options)
        rejected = bodies.loc[bodies["frame"] == index, REJECTED_COLUMNS]
        level_db = np.interp(rejected["range_m"], maps.range_m, maps.profiles_db[maps.searched_profile])
        packed = {
            "index": index,
            "time_s": float(capture.time_s[index]),
            "rejected": packing.table(rejected.assign(power_db=level_db)),
            "profiles": {name: packing.hundredths(power_db) for name, power_db in maps.profiles_db.items()},
        }
        if "top" in spans_db and maps.azimuth_db is not None:
            packed["top"] = packing.picture(_from_above(maps.azimuth_db, maps.range_m), spans_db["top"])
        if "doppler" in spans_db and maps.doppler_db is not None:
            packed["doppler"] = packing.picture(maps.doppler_db, spans_db["doppler"])
        pictured.append(Pictured(index, maps.profiles_db, packed))
    return as_columns(rows.drop(index=bodies.index, columns="reason", errors="ignore")), pictured


def _from_above(azimuth_db: np.ndarray, range_m: np.ndarray) -> np.ndarray:
    """Resample a map from `(sine, range)` to `(ahead, right)`. It reaches the last range cell on three sides."""
    near_m, far_m = cell_edges(range_m)[[0, -1]]
    ahead_m = (np.arange(TOP_PIXELS) + 0.5) * far_m / TOP_PIXELS
    left_m = np.concatenate([ahead_m[::-1], -ahead_m])
    distance_m = np.hypot(ahead_m[:, None], left_m)
    beam = np.rint(np.interp(left_m / distance_m, SINES, np.arange(len(SINES)))).astype(int)
    cell = np.floor((distance_m - near_m) / (far_m - near_m) * len(range_m)).astype(int)
    return np.where((cell >= 0) & (cell < len(range_m)), azimuth_db[beam, cell.clip(0, len(range_m) - 1)], np.nan)


def _history(pictured: list[Pictured], maps: FrameMaps) -> dict[str, Any]:
    """A picture of range against time for each kind of profile. Times without a frame stay blank."""
    time_s = np.array([each.packed["time_s"] for each in pictured])
    step_s = max(np.median(np.diff(time_s)) if len(time_s) > 1 else 0, maps.capture.waveform.frame_period_s)
    columns_s = np.linspace(time_s.min(), time_s.max(), min(round(np.ptp(time_s) / step_s) + 1, MOST_TIME_PIXELS))
    half_s = max(step_s, np.ptp(time_s) / MOST_TIME_PIXELS) / 2
    nearest = abs(columns_s[:, None] - time_s).argmin(axis=1)
    recorded = abs(columns_s - time_s[nearest]) < 1.5 * half_s
    layers = {}
    for name in maps.profiles_db:
        power_db = np.array([each.profiles_db[name] for each in pictured])
        span_db = maps.span_db(power_db)
        layers[name] = [packing.picture(np.where(recorded, power_db[nearest].T, np.nan), span_db), span_db]
    first = maps.searched_profile
    return {"time_s": [time_s.min() - half_s, time_s.max() + half_s], "layers": list(layers.items()), "first": first}


def _within_limits(pictured: list[Pictured], rows: pd.DataFrame) -> list[Pictured]:
    """Fewer frames, if their rows are too many or their maps too large."""
    rows = rows[rows["frame"].isin([each.index for each in pictured])]
    size = len(json.dumps([packing.table(rows), *(each.packed for each in pictured)]))
    excess = max(size / packing.MOST_BYTES, len(rows) / MOST_ROWS, 1)
    return [pictured[at] for at in spread(len(pictured), int(len(pictured) / excess))]


def _limits_m(rows: pd.DataFrame, maps: FrameMaps) -> np.ndarray:
    """A row without an azimuth counts as straight ahead."""
    places_m = np.column_stack(ahead_and_left_m(*rows.astype(float).fillna(0).to_numpy().T))
    walls_m = np.empty((0, 2)) if maps.options.walls_m is None else maps.options.walls_m.reshape(-1, 2)
    return limits_m(np.concatenate([places_m, walls_m, [[maps.reach_m(rows), 0]]]), maps.range_m[-1])


def _notes(shown: int, asked: int, maps: FrameMaps) -> list[str]:
    notes = []
    if shown < asked:
        notes.append(f"Thinned to {shown:,} of {asked:,} frames. To see every frame, choose a part with --frames.")
    if maps.azimuth_db is None:
        notes.append("There are no azimuths. They need a cascade board and its --calibration.")
    return notes
