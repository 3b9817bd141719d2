"""The error of a dataset's extrinsics: a coarse search, and then robust least squares.

A pose is (shift ahead in m, shift left in m, turn in degrees, range bias in m), as `faults.misplaced` applies them.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from radar_safe.evaluation.report.faults import SHIFTS_M, TURNS_DEG
from radar_safe.evaluation.report.line import NORMAL_PER_MAD

SEARCH_ROUNDS, FIT_STEPS = 2, 12
CAUCHY_DEVIATIONS = 2.4  # the usual scale of Cauchy's weights, which keeps 95 % of the efficiency on normal errors
SAME_PLACE_M = 0.2  # echoes in one square of this size are taken to repeat one error
LEAST_SCATTER = 0.5  # of the expected one; a few pairs can agree by luck
STEP = 1e-4  # of each parameter, for the derivatives


@dataclass(frozen=True)
class Fit:
    pose: np.ndarray
    std: np.ndarray  # of each parameter; 0 for one that was held
    planes: pd.DataFrame  # with each one's residual_m and weight


class Sightings(Protocol):
    """What both sensors saw."""

    def evidence(self, poses: np.ndarray) -> np.ndarray:
        """`(pose,)`: how well they agree, as a logarithm of likelihood. A turn of NaN asks for the ranges alone."""

    def planes(self, pose: np.ndarray) -> pd.DataFrame:
        """Echoes that lie on a plane of the LiDAR's, as `plane_table` gives them."""

    def agree(self, pose: np.ndarray) -> bool:
        """Whether they agree clearly better than by chance."""


def plane_table(
    scenario: str, kind: str, echoes_m: np.ndarray, truth_m: np.ndarray, normals: np.ndarray, std_m: np.ndarray
) -> pd.DataFrame:
    """Each echo should lie within `std_m` of a plane through `truth_m`. Those of one `kind` err alike."""
    values = np.column_stack([echoes_m, normals, np.sum(truth_m * normals, axis=1), std_m])
    table = pd.DataFrame(values, columns=["x_m", "y_m", "z_m", "nx", "ny", "nz", "plane_m", "std_m"])
    return table.assign(scenario=scenario, kind=kind)


def corrected_m(poses: np.ndarray, echoes_m: np.ndarray) -> np.ndarray:
    """Where echoes `(echo, 3)` belong among the dataset's truth `(..., echo, 3)`, for each of `poses` `(..., 4)`."""
    ahead_m, left_m, turn_deg, bias_m = np.moveaxis(poses, -1, 0)[..., None]
    shrink = 1 - bias_m / np.linalg.norm(echoes_m, axis=1)
    level_m = shrink * (echoes_m[:, :2] @ [1, 1j]) * np.exp(-1j * np.radians(turn_deg)) - (ahead_m + 1j * left_m)
    return np.stack([level_m.real, level_m.imag, shrink * echoes_m[:, 2]], axis=-1)


def search(sightings: Sightings, bias_m: float) -> np.ndarray:
    """The likeliest pose among the turns and shifts that the report's diagnosis tries, each sought in its turn."""

    def best(ahead_m: np.ndarray, left_m: np.ndarray, turn_deg: np.ndarray | float) -> np.ndarray:
        poses = np.column_stack(np.broadcast_arrays(ahead_m, left_m, turn_deg, bias_m))
        return poses[np.lexsort((np.nansum(poses**2, axis=1), -sightings.evidence(poses)))[0]]

    pose = best(SHIFTS_M.real, SHIFTS_M.imag, np.nan)
    for _ in range(SEARCH_ROUNDS):
        pose = best(pose[0], pose[1], TURNS_DEG)
        pose = best(SHIFTS_M.real, SHIFTS_M.imag, pose[2])
    return pose


def refine(sightings: Sightings, pose: np.ndarray, with_bias: bool) -> Fit:
    """Gauss-Newton steps with Cauchy's weights. The echoes are paired again before each step."""
    free = np.eye(4)[: 4 if with_bias else 3]
    for _ in range(FIT_STEPS):
        planes = sightings.planes(pose)
        moved_m = corrected_m(np.vstack([pose, pose + STEP * free]), planes[["x_m", "y_m", "z_m"]].to_numpy())
        distances_m = np.sum(moved_m * planes[["nx", "ny", "nz"]].to_numpy(), axis=-1) - planes["plane_m"].to_numpy()
        planes = _weighted(planes.assign(residual_m=distances_m[0]))
        slopes = (distances_m[1:] - distances_m[0]) / STEP  # (parameter, plane)
        weighted = slopes * (planes["weight"] / planes["std_m"] ** 2).to_numpy()
        covariance = np.linalg.inv(weighted @ slopes.T + 1e-6 * np.eye(len(free)))
        pose = pose - covariance @ weighted @ distances_m[0] @ free
    return Fit(pose, np.sqrt(np.diag(covariance)) @ free, planes)


def _weighted(planes: pd.DataFrame) -> pd.DataFrame:
    """With `std_m` scaled to the residuals, and a weight that is 1 for a good echo at a place of its own."""
    size = abs(planes["residual_m"]) / planes["std_m"]
    scale = np.maximum(NORMAL_PER_MAD * size.groupby(planes["kind"]).transform("median"), LEAST_SCATTER)
    place = [planes["kind"], planes["x_m"] // SAME_PLACE_M, planes["y_m"] // SAME_PLACE_M]
    weight = 1 / (1 + (size / scale / CAUCHY_DEVIATIONS) ** 2) / size.groupby(place).transform("size")
    return planes.assign(std_m=planes["std_m"] * scale, weight=weight)
