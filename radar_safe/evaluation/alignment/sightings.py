"""The people, or the surfaces, that both sensors saw in a dataset's frames."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from radar_safe.dataset.file import Scenario
from radar_safe.evaluation.alignment.pose import corrected_m, plane_table
from radar_safe.evaluation.mesh import Mesh, unit
from radar_safe.evaluation.metrics import assign_pairs
from radar_safe.evaluation.report.diagnosis import POOR_SHARE
from radar_safe.evaluation.report.evidence import DECISIVE, Likelihood, Places, Recording
from radar_safe.evaluation.report.faults import misplaced
from radar_safe.evaluation.report.matching import Tolerance, distances_m, label_records
from radar_safe.evaluation.report.rows import POSITION
from radar_safe.evaluation.report.surfaces import GRAZING_DEG, beats_chance, chance_matches

TOLERANCE = Tolerance.of(0.25, by_position=True)  # the report's
TORSO_ALONG_M, TORSO_ACROSS_M = 0.03, 0.08  # the expected errors of a person's row; the fit scales each to the data
SURFACE_ALONG_M, SURFACE_ACROSS_DEG = 0.02, 0.3  # the same for a point on a surface
SEARCH_M = 0.15  # the deviation from a surface during the search, whose steps are up to 0.1 m and 1 degree
SEARCHED_FRAMES = 12  # which bounds the time

Seen = tuple[Scenario, int, pd.DataFrame]  # a scenario, a row of it, and the radar's rows for that frame


class People:
    """Each person gives two planes: one that faces the radar, and one that lies along its ray."""

    def __init__(self, frames: Sequence[Seen]) -> None:
        self.frames = []
        for scenario, row, found in frames:
            labels = scenario.labels(row)
            records = label_records(labels, np.zeros(len(labels)))
            sure = (records["doubtful"] == 0) & np.isfinite(records["label_azimuth_deg"])
            truth_m = np.nan_to_num(np.column_stack([labels[name] for name in POSITION]))[sure]
            label = np.linalg.norm(truth_m, axis=1), records["label_azimuth_deg"][sure], np.full(len(truth_m), np.nan)
            places = Places(0.0, *label, found["range_m"].to_numpy(float), found["azimuth_deg"].to_numpy(float), 0)
            self.frames.append((scenario.name, places, truth_m, found.dropna(subset="azimuth_deg")))
        # Frames in which nobody has moved repeat each other, and so add no evidence.
        self.recording = Recording("", [places for _, places, _, _ in self.frames], most_frames=len(frames))

    def evidence(self, poses: np.ndarray) -> np.ndarray:
        evidence = np.zeros(len(poses))
        for places in self.recording.distinct:
            evidence += Likelihood().each_label(places, *_as_seen(places, poses)).sum(axis=1)
        return evidence

    def planes(self, pose: np.ndarray) -> pd.DataFrame:
        tables = []
        for name, places, truth_m, found in self.frames:
            range_apart_m, apart_m = distances_m(*_as_seen(places, pose), found)
            labels, rows = assign_pairs(apart_m, TOLERANCE.allows(range_apart_m, apart_m))
            truth_m, (range_m, azimuth_deg) = truth_m[labels], found[["range_m", "azimuth_deg"]].to_numpy(float)[rows].T
            # The radar gives no height, so the label's is taken. Its azimuth is the angle from the array's line.
            left_m, up_m = range_m * np.sin(np.radians(azimuth_deg)), truth_m[:, 2]
            echoes_m = np.column_stack([np.sqrt(np.maximum(range_m**2 - left_m**2 - up_m**2, 0)), left_m, up_m])
            along = unit(truth_m + np.append(pose[:2], 0))
            kinds = (("along", along, TORSO_ALONG_M), ("across", unit(np.cross(along, [0, 0, 1])), TORSO_ACROSS_M))
            for kind, normals, std_m in kinds:
                tables.append(plane_table(name, kind, echoes_m, truth_m, normals, np.full(len(rows), std_m)))
        return pd.concat(tables, ignore_index=True)

    def agree(self, pose: np.ndarray) -> bool:
        labels = sum(len(places.label_m) for places in self.recording.frames)
        return bool(len(self.planes(pose)) / 2 > POOR_SHARE * labels and self.evidence(pose[None])[0] > DECISIVE)


class Surfaces:
    """Each echo near a surface gives that surface's plane."""

    def __init__(self, frames: Sequence[Seen]) -> None:
        self.frames = [
            (scenario.name, Mesh(scenario.points_m(row)), found[POSITION].to_numpy(float))
            for scenario, row, found in frames
        ]

    def evidence(self, poses: np.ndarray) -> np.ndarray:
        evidence = np.zeros(len(poses))
        if np.isnan(poses).any():  # a range without a direction says nothing about a surface
            return evidence
        for _, mesh, echoes_m in self.frames[:: -(-len(self.frames) // SEARCHED_FRAMES)]:
            points_m = corrected_m(poses, echoes_m).reshape(-1, 3)
            off_m = np.nan_to_num(np.linalg.norm(points_m, axis=1) - _facing(mesh, points_m)[0], nan=np.inf)
            evidence += np.sum(1 / (1 + (off_m.reshape(len(poses), -1) / SEARCH_M) ** 2), axis=1)
        return evidence

    def planes(self, pose: np.ndarray) -> pd.DataFrame:
        tables = []
        for name, mesh, echoes_m in self.frames:
            points_m = corrected_m(pose, echoes_m)
            rays, (surface_m, normals) = unit(points_m), _facing(mesh, points_m)
            on = abs(np.linalg.norm(points_m, axis=1) - surface_m) <= TOLERANCE.range_m
            across_m = np.radians(SURFACE_ACROSS_DEG) * surface_m * np.linalg.norm(np.cross(rays, normals), axis=1)
            columns = echoes_m, rays * surface_m[:, None], normals, np.hypot(SURFACE_ALONG_M, across_m)
            tables.append(plane_table(name, "surface", *(each[on] for each in columns)))
        return pd.concat(tables, ignore_index=True)

    def agree(self, pose: np.ndarray) -> bool:
        chance = 0.0
        for _, mesh, echoes_m in self.frames:
            points_m = corrected_m(pose, echoes_m)
            chance += chance_matches(np.linalg.norm(points_m, axis=1), _facing(mesh, points_m)[0], TOLERANCE.range_m)
        return beats_chance(len(self.planes(pose)), chance)


def _facing(mesh: Mesh, points_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The range and normal of the surface on each point's ray. The range is NaN where the ray only grazes it."""
    surface_m, incidence_deg, normals = mesh.cast(points_m)
    return np.where(incidence_deg <= GRAZING_DEG, surface_m, np.nan), normals


def _as_seen(places: Places, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The labels' ranges and azimuths `(..., label)`, as the radar would read them at each of `poses` `(..., 4)`."""
    ahead_m, left_m, turn_deg, bias_m = np.moveaxis(poses, -1, 0)[..., None]
    return misplaced(places.label_m, places.label_deg, shift_m=ahead_m + 1j * left_m, turn_deg=turn_deg, bias_m=bias_m)
