"""Check the simulator's bounces against the ray tracer Sionna RT, in empty rooms of each kind.

Sionna is no dependency of the project. Run this in an environment of its own, with LLVM 19 (version 15 crashes):

    pip install sionna-rt lazy-loader
    DRJIT_LIBLLVM_PATH=libLLVM.so.19.1 python -m tools.studies.bounce
"""

import importlib
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from radar_safe.radar.waveform import LIGHT_M_PER_S
from radar_safe.simulation.placing import place_people
from radar_safe.simulation.propagation import FREQUENCY_GHZ, WAVELENGTH_M, Legs
from radar_safe.simulation.room import ROOM_KINDS, Room
from radar_safe.simulation.solids import length, unit
from tools.studies.tables import print_table

BOUNCES, ROOMS, POINTS = 2, 3, 10
THICKNESS_M = 10.0  # Sionna's surfaces are slabs; one this thick returns nothing from its far side
STRONG_DB = 20.0  # near Brewster's angle a tiny difference is many decibels, so weaker legs are not compared in loss


def traced_legs(room: Room, points_m: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each point, Sionna's legs: the images (leg, 3) that the radar sees, and the losses (leg,) in dB."""
    rt = importlib.import_module("sionna.rt")
    scene = rt.load_scene()
    scene.frequency = FREQUENCY_GHZ * 1e9
    with tempfile.TemporaryDirectory() as folder:
        for axis, side in np.ndindex(3, 2):
            name = f"surface{axis}{side}"
            kind = room.wall_material if axis < 2 else (room.floor_material, room.ceiling_material)[side]
            square = np.insert([[-1, -1], [1, -1], [1, 1], [-1, 1]], axis, 2 * side - 1, axis=1)
            vertices = "".join(f"v {x} {y} {z}\n" for x, y, z in room.shell.from_local(square * room.shell.half_m))
            (path := Path(folder, f"{name}.obj")).write_text(f"{vertices}f 1 2 3\nf 1 3 4\n", encoding="ascii")
            material = rt.ITURadioMaterial(f"{name}_material", kind, THICKNESS_M)
            scene.edit(add=rt.SceneObject(fname=str(path), name=name, radio_material=material))
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("radar", [0.0, 0.0, 0.0]))
    for index, point_m in enumerate(points_m):
        scene.add(rt.Receiver(f"point{index}", point_m.tolist()))
    paths = rt.PathSolver()(scene, max_depth=BOUNCES, refraction=False, samples_per_src=100_000)

    real, imaginary, delay_s, zenith, azimuth, valid = (
        np.array(values).reshape(len(points_m), -1)
        for values in (*paths.a, paths.tau, paths.theta_t, paths.phi_t, paths.valid)
    )
    length_m = delay_s * LIGHT_M_PER_S
    directions = np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)
    gain = np.hypot(real, imaginary) * 4 * np.pi * length_m / WAVELENGTH_M  # spreading aside
    images_m = directions * length_m[..., None]
    return [(images_m[at, found], -20 * np.log10(gain[at, found])) for at, found in enumerate(valid)]


def compare(room: Room, rng: np.random.Generator) -> np.ndarray:
    """(leg, 5): bounces, Sionna's loss, and our difference in length, direction and loss; NaN if Sionna lacks it."""
    points_m = np.array([person.torso_point_m for person in place_people(room, POINTS, rng)])
    points_m[:, 2] = room.floor_z_m + rng.uniform(0.3, 1.8, POINTS)
    legs, rows = Legs(room, BOUNCES), []
    for point_m, (traced_m, traced_db) in zip(points_m, traced_legs(room, points_m), strict=True):
        images_m = legs.images_m(point_m[None])
        ours, theirs = linear_sum_assignment(length(images_m[:, None] - traced_m))
        if len(theirs) < len(traced_m):
            raise SystemExit("Sionna found a leg that the simulator lacks")
        row = np.full((len(images_m), 5), np.nan)
        row[:, 0] = np.abs(legs.tiles).sum(axis=1)
        row[ours, 1] = traced_db[theirs]
        row[ours, 2] = length(images_m[ours]) - length(traced_m[theirs])
        row[ours, 3] = np.degrees(length(unit(images_m[ours]) - unit(traced_m[theirs])))
        row[ours, 4] = -20 * np.log10(np.abs(legs.reflections(images_m)))[ours] - traced_db[theirs]
        rows.append(row)
    return np.vstack(rows)


def main() -> None:
    rng, table = np.random.default_rng(0), []
    for kind in ROOM_KINDS:
        legs = np.vstack([compare(Room.random(seed, kind), rng) for seed in range(ROOMS)])
        for bounces in range(1, BOUNCES + 1):
            _, loss_db, length_m, angle_deg, error_db = np.abs(legs[legs[:, 0] == bounces]).T
            strong_db = error_db[loss_db < STRONG_DB]
            found = f"{np.isfinite(loss_db).sum()} of {len(loss_db)}"
            geometry = [f"{1000 * np.nanmax(length_m):.2f}", f"{np.nanmax(angle_deg):.3f}"]
            table.append(
                [kind, str(bounces), found, *geometry, f"{np.median(strong_db):.2f}", f"{strong_db.max():.2f}"]
            )
    header = ["Room", "Bounces", "Legs traced", "Length, mm", "Direction, °", "Loss: median, dB", "Loss: worst, dB"]
    print_table(header, table)


if __name__ == "__main__":
    main()
