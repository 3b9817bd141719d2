"""One simulated scenario: the radar echoes of a room and its people, both sensors' files, and the truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from radar_safe.radar.waveform import Waveform
from radar_safe.simulation.board import Board
from radar_safe.simulation.capture_writer import write_capture
from radar_safe.simulation.room import PEOPLE_SPACING_M, Person, Room, place_people
from radar_safe.simulation.vlp16 import DEFAULT_EXTRINSICS, TURN_S, Sweep, sweep, write_pcap
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.tables import write_csv

NOISE_POWER = 68.0  # of a sample averaged over loops, as on a real board with 64 of them
REFERENCE_M = 4.5  # strengths are in counts at this range, and fall with range squared
TORSO_COUNTS = 20.0
FURNITURE_COUNTS = 30.0
WALL_COUNTS = 10.0
REFLECTOR_COUNTS = 1000.0  # at any range
SWAY_M, SWAY_HZ = 0.002, 0.25  # toward the radar and back, as in quiet breathing
MAX_PEOPLE = 12
IN_SIGHT = 0.75  # the share of each torso
MAX_DRAWS = 200
FIRST_START_S = 1_700_000_000.0  # the LiDAR has calendar time, while the board counts from its start-up
EMPTY_ROOM_FRAMES = 4


@dataclass(frozen=True)
class Echoes:
    positions_m: np.ndarray  # (echo, 3)
    amplitude: np.ndarray  # (echo,) complex, in counts


@dataclass(frozen=True)
class Site:
    """What all scenarios of one simulation share."""

    seed: int
    waveform: Waveform
    frames: int
    board: Board
    room: Room


def write_scenario(folder: Path, site: Site, count: int, repeat: int = 0) -> None:
    """`count` people standing in the site's room; with none, a short recording of the empty room."""
    rng = np.random.default_rng([site.seed, count, repeat])
    people, turn = _people_in_sight(site.room, count, rng)
    drift_seed, noise_seed, lidar_seed = (int(seed) for seed in rng.integers(2**31, size=3))
    board, room = site.board.drifted(drift_seed), room_echoes(site.room, site.seed)
    bodies, breath = [body_echoes(person, rng) for person in people], rng.uniform(0, 2 * np.pi, count)

    def frame(time_s: float) -> np.ndarray:
        sway_m = SWAY_M * np.sin(2 * np.pi * SWAY_HZ * time_s + breath)
        moved = [
            body.positions_m * (1 + step_m / np.linalg.norm(body.positions_m[0]))
            for body, step_m in zip(bodies, sway_m, strict=True)
        ]
        amplitude = np.concatenate([each.amplitude for each in (room, *bodies)])
        return board.signals(site.waveform, np.concatenate([room.positions_m, *moved]), amplitude)

    times_s = site.waveform.frame_period_s * np.arange(site.frames if count else min(site.frames, EMPTY_ROOM_FRAMES))
    start_s = 100.0 + 3600 * count + 60 * repeat
    write_capture(folder / "radar", site.waveform, map(frame, times_s), NOISE_POWER, noise_seed, start_s)
    turns = round(times_s[-1] / TURN_S) + 1
    write_pcap(folder / "lidar.pcap", turn, turns=turns, start_s=FIRST_START_S + start_s, seed=lidar_seed)
    if people:
        torsos_m = np.array([person.torso_point_m for person in people])
        write_csv(
            _truth(torsos_m, site.waveform).assign(torso_in_sight=turn.torso_share.round(2)), folder / "truth.csv"
        )


def write_reflectors(folder: Path, site: Site, ranges_m: Sequence[float]) -> None:
    """A capture of strong point reflectors straight ahead, in free space."""
    positions_m = np.outer(sorted(ranges_m), [1.0, 0.0, 0.0])
    signals = site.board.signals(site.waveform, positions_m, np.full(len(ranges_m), REFLECTOR_COUNTS))
    write_capture(folder / "radar", site.waveform, (signals for _ in range(site.frames)), NOISE_POWER, site.seed)
    write_csv(_truth(positions_m, site.waveform), folder / "truth.csv")


def body_echoes(person: Person, rng: np.random.Generator) -> Echoes:
    """The near surface of the torso, varying by 3 dB, then five weaker echoes behind, beside, above and below."""
    torso_m = person.torso_point_m
    away = np.append(torso_m[:2], 0) / np.hypot(*torso_m[:2])
    axes = np.array([away, [-away[1], away[0], 0], [0, 0, 1]])
    others_m = torso_m + rng.uniform([0.0, -0.22, -0.8], [0.22, 0.22, 0.6], (5, 3)) @ axes
    counts = TORSO_COUNTS * 10 ** (rng.normal(0, 3) / 20) * np.append(1, rng.uniform(0.2, 0.7, 5))
    return _echoes(np.vstack([torso_m, others_m]), counts, rng)


def room_echoes(room: Room, seed: int) -> Echoes:
    """Three echoes from each piece of furniture, the far wall's mirror image, and weak ones from all around."""
    rng = np.random.default_rng(seed)
    nearest_m = np.array([piece.nearest_point_m() for piece in room.furniture]).reshape(-1, 3)
    centres_m = np.array([piece.centre_m for piece in room.furniture]).reshape(-1, 3)
    depth = rng.uniform(0, 1.5, (2, *nearest_m.shape))
    furniture_m = np.vstack([nearest_m, *(nearest_m + depth * (centres_m - nearest_m))])
    directions = np.vstack([[1.0, 0.0, 0.0], np.column_stack([np.ones(24), rng.uniform(-1, 1, (24, 2)) * [1.2, 0.3]])])
    walls_m = room.wall_points_m(directions / np.linalg.norm(directions, axis=1, keepdims=True))
    counts = np.repeat([FURNITURE_COUNTS, FURNITURE_COUNTS / 3], [len(nearest_m), 2 * len(nearest_m)])
    counts = np.concatenate([counts, [100 * WALL_COUNTS], np.full(24, WALL_COUNTS)])
    return _echoes(np.vstack([furniture_m, walls_m]), counts * 10 ** (rng.normal(0, 5, len(counts)) / 20), rng)


def _echoes(positions_m: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> Echoes:
    loss = (REFERENCE_M / np.linalg.norm(positions_m, axis=1)) ** 2
    return Echoes(positions_m, counts * loss * np.exp(2j * np.pi * rng.random(len(counts))))


def _people_in_sight(room: Room, count: int, rng: np.random.Generator) -> tuple[list[Person], Sweep]:
    """As in a real session, people stand where the LiDAR sees most of everybody's torso."""
    people: list[Person] = []
    for _ in range(MAX_DRAWS):
        while len(people) < count:
            (new,) = place_people(room, 1, rng)
            if all(np.hypot(new.x_m - other.x_m, new.y_m - other.y_m) >= PEOPLE_SPACING_M for other in people):
                people.append(new)
        people.sort(key=lambda person: person.range_m)
        turn = sweep(room, people, DEFAULT_EXTRINSICS)
        if (turn.torso_share >= IN_SIGHT).all():
            return people, turn
        people = [person for person, share in zip(people, turn.torso_share, strict=True) if share >= IN_SIGHT]
    raise RadarSafeError("people", f"the LiDAR cannot see {count} people at once in this room", "Ask for fewer")


def _truth(positions_m: np.ndarray, waveform: Waveform) -> pd.DataFrame:
    """Positions are in the radar's frame."""
    range_m, (x_m, y_m, z_m) = np.linalg.norm(positions_m, axis=1), positions_m.T
    beat_hz = range_m / waveform.max_range_m * waveform.sample_rate_hz
    azimuth_deg = np.degrees(np.arctan2(y_m, x_m))
    columns = {"range_m": range_m, "beat_hz": beat_hz, "azimuth_deg": azimuth_deg}
    return pd.DataFrame(columns | {"radar_x_m": x_m, "radar_y_m": y_m, "radar_z_m": z_m}).round(6)
