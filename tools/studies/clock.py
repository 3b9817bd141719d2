"""Measure `--clock-offset auto` on simulated walkers.

    python -m tools.studies.clock [--seed 500] [--loops 16]

Each scene is 25 s of walking at 1.1 m/s. The LiDAR records all of it into a pcap file, and the radar the last 15 s.
A trial gives one sensor's whole recording and 5 s of the other's.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations, product
from pathlib import Path

import numpy as np

from radar_safe.dataset.clock import measure_offset
from radar_safe.dataset.entry import Entry
from radar_safe.dataset.movers import Movers, moving_echoes
from radar_safe.dataset.recording import Recording
from radar_safe.dataset.tracks import Track
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.radar.antennas import ALL_RX, ALL_TX
from radar_safe.radar.frame import Frame
from radar_safe.ranging.moving.frame import doppler_frame
from radar_safe.simulation.scenario import CALENDAR_S
from radar_safe.simulation.vlp16 import TURN_S, write_pcap
from radar_safe.support.errors import RadarSafeError
from tools.scenes import Scene, empty_scene
from tools.studies.tables import print_table

ROOMS, WALKERS, GAINS_DB = ("lab", "office", "corridor"), (1, 1, 2, 5), (-8, 0, 10)
SPEED_M_PER_S, WALK_S = 1.1, 25.0
STARTS_S, TRIAL_S = (10.0, 15.0, 20.0), 5.0
TARGET_S, BIAS_M = 0.03, 0.1


@dataclass(frozen=True)
class Seen:
    """What both sensors made of a scene. The radar's clock is the scene's, so the true offset is `CALENDAR_S`."""

    people: int
    calibrated: Movers
    uncalibrated: Movers
    tracks: list[Track]
    pose: Extrinsics


def record(site: Scene, scene: Scene, radar_s: np.ndarray, folder: Path) -> Seen:
    write_pcap(folder / "empty.pcap", site.sweep(), turns=3)
    turns = round(radar_s[-1] / TURN_S) + 1
    write_pcap(folder / "lidar.pcap", scene.sweep, turns=turns, start_s=CALENDAR_S, seed=scene.seed)
    entry = Entry("study", lidar=folder / "lidar.pcap", lidar_background=folder / "empty.pcap")
    recording = Recording(entry, scene.extrinsics)
    tracks = recording.tracks(recording.labels(range(len(recording.names))))
    calibration, echoes = site.board.calibration(site.waveform), []
    for chirps in map(scene.chirps, radar_s):
        doppler = doppler_frame(chirps, Frame(chirps.mean(axis=0), ALL_TX, ALL_RX, scene.waveform))
        echoes.append((moving_echoes(doppler, calibration), moving_echoes(doppler)))
    calibrated, uncalibrated = (
        Movers.of_frames(radar_s, list(each), site.waveform) for each in zip(*echoes, strict=True)
    )
    return Seen(len(scene.people), calibrated, uncalibrated, tracks, scene.extrinsics)


def trials(movers: Movers, tracks: list[Track]) -> Iterator[tuple[Movers, list[Track]]]:
    """Three with the LiDAR started 10, 15 and 20 s before the radar, and three with it started 0, 5 and 10 s after."""
    for start_s in STARTS_S:
        kept = (movers.time_s >= start_s) & (movers.time_s < start_s + TRIAL_S)
        columns = {name: getattr(movers, name)[kept] for name in ("time_s", "range_m", "velocity_m_per_s", "sine")}
        yield replace(movers, **columns), tracks
        within = [(track, abs(track.time_s - CALENDAR_S - start_s - TRIAL_S / 2) < TRIAL_S / 2) for track in tracks]
        yield movers, [Track(each.rows[at], each.time_s[at], each.position_m[at]) for each, at in within if at.any()]


def unrelated(scenes: list[Seen], calibrated: bool) -> Iterator[tuple[Movers, list[Track], Extrinsics]]:
    """5 s of each scene's radar, against 75 s of LiDAR: three other scenes, one after another."""
    for seen in scenes:
        others = [other for other in scenes if other is not seen]
        short = list(trials(seen.calibrated if calibrated else seen.uncalibrated, []))[::2]
        for first, (movers, _) in product(range(len(others)), short):
            three = enumerate((others * 2)[first : first + 3])
            tracks = [replace(each, time_s=each.time_s + at * WALK_S) for at, other in three for each in other.tracks]
            yield movers, tracks, seen.pose


def outcome(movers: Movers, tracks: list[Track], pose: Extrinsics) -> tuple[float, float, bool]:
    """The error and the stated deviation, NaN if the offset is refused, and whether there was a warning."""
    with warnings.catch_warnings(record=True, action="always") as warned:
        try:
            match = measure_offset(movers, tracks, pose, "study")
        except RadarSafeError:
            return np.nan, np.nan, False
    return match.offset_s - CALENDAR_S, match.std_s, bool(warned)


def summary(name: str, outcomes: list[tuple[float, float, bool]]) -> list[str]:
    error_s, std_s, warned = np.abs(outcomes).T
    cells = [name, str(len(outcomes)), str(np.isnan(error_s).sum())]
    for errors_s in (error_s[np.isfinite(error_s) & (warned == 0)], error_s[warned == 1]):
        within = f"{np.sum(errors_s <= TARGET_S)} of {len(errors_s)}"
        cells += [within, f"{1e3 * errors_s.max():.0f}" if len(errors_s) else ""]
    return [*cells, f"{np.sum(error_s <= 2 * std_s)} of {np.isfinite(error_s).sum()}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=500)
    parser.add_argument("--loops", type=int, default=16)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    walking, standing = [], []
    with tempfile.TemporaryDirectory() as folder:
        for number, (kind, count) in enumerate(product(ROOMS, WALKERS)):
            site = empty_scene(kind, arguments.seed + number)
            site = replace(site, gain_db=GAINS_DB[number % 3], waveform=replace(site.waveform, loops=arguments.loops))
            scene = site.occupied(count, 0, speed_m_per_s=SPEED_M_PER_S, duration_s=WALK_S)
            walking.append(record(site, scene, np.arange(STARTS_S[0] + 0.02, WALK_S, 0.1), Path(folder)))
            if count == max(WALKERS):
                standing.append(record(site, site.occupied(count, 1), np.arange(0.02, TRIAL_S, 0.1), Path(folder)))

    def run(scenes: list[Seen], calibrated: bool = True, bias_m: float = 0.0) -> list[tuple[float, float, bool]]:
        results = []
        for seen in scenes:
            movers = seen.calibrated if calibrated else seen.uncalibrated
            biased = replace(movers, range_m=movers.range_m + bias_m)
            results += [outcome(*trial, seen.pose) for trial in trials(biased, seen.tracks)]
        return results

    swapped = [(next(trials(one.calibrated, other.tracks)), one.pose) for one, other in permutations(walking, 2)]
    rows = {
        "One walker": run([seen for seen in walking if seen.people == 1]),
        "Two or five walkers": run([seen for seen in walking if seen.people > 1]),
        "All, without a calibration": run(walking, calibrated=False),
        f"All, with an unknown range bias of {BIAS_M} m": run(walking, bias_m=BIAS_M),
        "Five people who stand": [outcome(seen.calibrated, seen.tracks, seen.pose) for seen in standing],
        "The LiDAR of another scene": [outcome(*trial, pose) for trial, pose in swapped],
        "75 s of other scenes": [outcome(*trial) for trial in unrelated(walking, calibrated=True)],
        "The same, without a calibration": [outcome(*trial) for trial in unrelated(walking, calibrated=False)],
    }
    header = ["Case", "Trials", "Refused", "No warning: within 30 ms", "Worst, ms", "Warned: within 30 ms", "Worst, ms"]
    print_table([*header, "Within two std"], [summary(name, outcomes) for name, outcomes in rows.items()])
    print(f"{time.process_time():.0f} CPU seconds")


if __name__ == "__main__":
    main()
