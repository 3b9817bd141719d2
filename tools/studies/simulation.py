"""The simulated bodies' cross-sections and double bounce, and the simulator's speed."""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from radar_safe.simulation.beat import STILL_S, Paths
from radar_safe.simulation.body import Person
from radar_safe.simulation.placing import place_people
from radar_safe.simulation.propagation import Legs
from radar_safe.simulation.room import ROOM_KINDS, Room
from radar_safe.simulation.scattering import COUNTS_M, Lighting
from radar_safe.simulation.scene import ANY_WAY_DEG
from radar_safe.simulation.solids import Solid, length
from tools.scenes import empty_scene
from tools.studies.tables import print_table

BODIES, FAR_M, NEAR_M = 500, 6.0, 0.7
HALL = Room(Solid((0, 0, 0.4), (40, 40, 3)))
GAIN_DB = 20.0  # so that no path is left out as faint
TIMES_S = (1.0, 2.0, 3.0)
BREATHING_CHEST_BIN, BREATHING_DOUBLE_BIN = 7, 13  # 0.7 and 1.3 m


def alone(person: Person) -> Paths:
    return Lighting.at(Legs(HALL, 0), [person], 0.0, STILL_S, GAIN_DB).body_paths()


def bodies() -> list[list[str]]:
    rng, sections_db, torso_strongest, double_db = np.random.default_rng(0), [], [], []
    for _ in range(BODIES):
        (person,) = place_people(HALL, 1, rng, max_turn_deg=ANY_WAY_DEG)
        paths = alone(far := replace(person, x_m=FAR_M, y_m=0.0))
        sections_db.append(10 * np.log10(np.sum(abs(paths.amplitude * FAR_M**2 / COUNTS_M) ** 2)) - GAIN_DB)
        torso_strongest.append(length(paths.out_m[0, abs(paths.amplitude).argmax()] - far.torso_point_m) < 0.01)
        paths = alone(replace(person, x_m=NEAR_M + person.depth_m / 2, y_m=0.0, facing_rad=np.pi))
        power, double = abs(paths.amplitude) ** 2, paths.between_m[0] > 0
        double_db.append(10 * np.log10(power[double].sum() / power[~double].sum()))
    low_db, high_db = np.percentile(sections_db, [5, 95])
    return [
        ["Mean cross-section", f"{10 * np.log10(np.mean(10 ** (np.array(sections_db) / 10))):.1f} dBsm"],
        ["Its 5th to 95th percentile", f"{low_db:.1f} to {high_db:.1f} dBsm"],
        ["The chest is the strongest echo", f"{100 * np.mean(torso_strongest):.0f} %"],
        [f"Double bounce over direct echo at {NEAR_M} m, median", f"{np.median(double_db):.0f} dB"],
    ]


def real_double_bounce_db(path: Path) -> float:
    """Of what changes in a recording (frame, ..., sample) of someone breathing."""
    samples = np.load(path)
    spectra = np.fft.fft((samples - samples.mean(axis=0)) * np.hanning(samples.shape[-1]))
    double, chest = (np.sum(abs(spectra[..., at]) ** 2) for at in (BREATHING_DOUBLE_BIN, BREATHING_CHEST_BIN))
    return float(10 * np.log10(double / chest))


def cpu_s(make: Callable[[float], object]) -> str:
    make(0.0)  # fills the caches
    start_s = time.process_time()
    for time_s in TIMES_S:
        make(time_s)
    return f"{(time.process_time() - start_s) / len(TIMES_S):.2f}"


def speeds(kind: str) -> list[str]:
    site = empty_scene(kind, 0)
    standing, walking = site.occupied(10, 0), site.occupied(5, 0, speed_m_per_s=1.1)
    return [kind, cpu_s(standing.frame), cpu_s(walking.chirps), cpu_s(walking.scan)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--breathing", type=Path, help="the samples of the public recording of someone breathing")
    recording, rows = parser.parse_args().breathing, bodies()
    if recording:
        rows.append(["The same in the real recording", f"{real_double_bounce_db(recording):.0f} dB"])
    print_table(["Quantity", "Value"], rows)
    print_table(["Room", "Ten standing, s", "Five walking, 64 loops, s", "A LiDAR turn, s"], map(speeds, ROOM_KINDS))


if __name__ == "__main__":
    main()
