"""`calibrate lidar`: the radar's pose and range bias, from reflector pairs or from a dataset."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from radar_safe.dataset.file import Dataset, is_dataset, open_dataset
from radar_safe.dataset.layout import SURFACES, TARGETS
from radar_safe.evaluation.alignment.pose import Fit, refine, search
from radar_safe.evaluation.metrics import root_mean_square
from radar_safe.evaluation.report.evidence import CLEAR
from radar_safe.evaluation.report.rows import PEOPLE, POINTS, mode_options, stored_source
from radar_safe.lidar import reflectors
from radar_safe.lidar.extrinsics import Extrinsics, checked_extrinsics
from radar_safe.ranging.rows import frame_rows
from radar_safe.support.errors import RadarSafeError, collect_warnings, warn
from radar_safe.support.files import PathLike
from radar_safe.support.tasks import Progress
from radar_safe.support.thinning import spread

if TYPE_CHECKING:
    from radar_safe.evaluation.alignment.sightings import Seen

MOST_FRAMES, FRAMES_OF_A_SCENARIO = 60, 20  # spread over the dataset; they bound the time
LEAST_WEIGHT = 8.0  # summed over the planes: twice the number of unknowns
MOST_SHIFT_STD_M, MOST_TURN_STD_DEG = 0.08, 0.8  # a tape and a protractor would do as well
MOST_BIAS_STD_M = 0.03  # a less certain bias would spoil the position, so the old one is kept
CLEAR_DEVIATIONS = 3.0  # unless they differ by this many standard errors
LEAST_FACING = 0.04  # the mean squared share of the normals in any level direction; their noise gives under 0.01
_SPREAD = "Add scenarios with people or things near and far, and well to both sides"


def calibrate_lidar(
    pairs: PathLike,
    *,
    radar_z_m: float | None = None,
    axes: str = "ros",
    upside_down: bool = False,
    progress: Progress | None = None,
) -> reflectors.LidarCalibration:
    """Fit the radar's pose and range bias to what both sensors saw: a reflector, or a dataset's people or surfaces.

    Args:
        pairs: A dataset, or a CSV with lidar_x_m, lidar_y_m, lidar_z_m, and range_m with azimuth_deg or radar_x_m
            with radar_y_m. A dataset's own extrinsics give the height, pitch and roll, and the next three are not used.
        radar_z_m: The radar's height in the LiDAR's frame, which it cannot measure. By default, that of the reflectors.
        axes: Of the LiDAR's columns and point files: "ros" (x forward) or "veloview" (y forward).
        upside_down: The board was upside down but ranged as upright, so that its left and right are swapped.
        progress: Called with a dataset's frames that have been ranged, and their total.

    Returns:
        `.extrinsics`, `.pairs` with the residual of each pair or scenario, and their `.rmse_m`.
    """
    if Path(pairs).suffix.lower() not in (".h5", ".hdf5") and not (Path(pairs).is_file() and is_dataset(Path(pairs))):
        return reflectors.calibrate_lidar(pairs, radar_z_m=radar_z_m, axes=axes, upside_down=upside_down)
    if radar_z_m is not None or axes != "ros" or upside_down:
        cause = "is a dataset, which already holds the radar's height, the LiDAR's axes and the board's mounting"
        raise RadarSafeError(pairs, cause, "Give them when you build it: in --extrinsics, and with --upside-down")
    dataset = open_dataset(pairs)
    start = _one_rig(dataset)
    frames = _range_frames(dataset, progress)
    fit = _fit(dataset, frames, start.range_bias_m)

    residuals_m = fit.planes[fit.planes["kind"] != "across"].groupby("scenario", sort=False)["residual_m"]
    table = residuals_m.agg(used="count", residual_m=root_mean_square).reset_index()
    rmse_m = float(np.sqrt(np.average(table["residual_m"] ** 2, weights=table["used"])))
    origin = f"{table['used'].sum()} echoes of {dataset.truth} in {dataset.path.name}; standard errors "
    origin += "{:.3f} m ahead, {:.3f} m aside, {:.2f} degrees, {:.3f} m of bias".format(*fit.std)
    fitted_on = sorted({scenario.content_id for scenario, _, _ in frames})
    fields = start.model_dump() | _corrected(start, fit.pose) | {"origin": origin, "fitted_on": fitted_on}
    return reflectors.LidarCalibration(checked_extrinsics(pairs, fields), table, rmse_m)


def _one_rig(dataset: Dataset) -> Extrinsics:
    """The extrinsics that the dataset was built with, if it can be fitted at all."""
    if dataset.truth == TARGETS:
        raise RadarSafeError(dataset.path, "holds targets, and no LiDAR positions", "Use one of people or surfaces")
    if dataset.settings["format_version"] < 3:
        raise RadarSafeError(dataset.path, "is too old to hold the extrinsics that it was built with", "Build it again")
    if not all(each.has_calibration for each in dataset):
        cause = "lacks a channel calibration, so the radar gives no azimuths"
        raise RadarSafeError(dataset.path, cause, "Build it again with --calibration")
    rigs = {each.extrinsics().model_copy(update={"origin": ""}) for each in dataset}
    if len(rigs) > 1:
        raise RadarSafeError(dataset.path, "was built with several extrinsics", "Build one dataset for each rig")
    return rigs.pop()


def _range_frames(dataset: Dataset, progress: Progress | None) -> "list[Seen]":
    """Without the walls, which wrong extrinsics misplace too. `report` gives the warnings about the frames."""
    each = min(max(MOST_FRAMES // len(dataset), 1), FRAMES_OF_A_SCENARIO)
    scenarios = dataset.scenarios[:: max(len(dataset) // MOST_FRAMES, 1)]
    chosen = [(scenario, row) for scenario in scenarios for row in spread(scenario.frame_count, each)]
    frames = []
    for scenario, row in chosen:
        stored = replace(scenario.range_options(), walls_m=None)
        options = mode_options(stored, POINTS if dataset.truth == SURFACES else PEOPLE, scenario)
        with collect_warnings():
            frames.append((scenario, row, frame_rows(stored_source(scenario), scenario.source_index(row), options)))
        if progress:
            progress(len(frames), len(chosen))
    return frames


def _fit(dataset: Dataset, frames: "list[Seen]", bias_m: float) -> Fit:
    from radar_safe.evaluation.alignment.sightings import People, Surfaces

    kind = Surfaces if dataset.truth == SURFACES else People
    sides = ("azimuth_deg", "y_m")
    mirrored = [(*at, found.assign(**{name: -found[name] for name in sides if name in found})) for *at, found in frames]
    sightings, mirror = kind(frames), kind(mirrored)  # type: ignore[arg-type]
    pose, mirror_pose = search(sightings, bias_m), search(mirror, bias_m)
    if mirror.agree(mirror_pose) and mirror.evidence(mirror_pose[None]) > sightings.evidence(pose[None]) + CLEAR:
        cause = "fits far better as its mirror image, so the board seems to be mounted the other way up"
        raise RadarSafeError(dataset.path, cause, "Build it again with --upside-down, or --upright if it had that flag")
    fit = refine(sightings, pose, with_bias=True)
    if holds_bias := fit.std[3] > MOST_BIAS_STD_M and abs(fit.pose[3] - bias_m) < CLEAR_DEVIATIONS * fit.std[3]:
        fit = refine(sightings, pose, with_bias=False)
    if not sightings.agree(fit.pose):
        cause = f"has too few {dataset.truth} that both sensors saw, at any pose within 1.5 m of its extrinsics"
        raise RadarSafeError(dataset.path, cause, "Add scenarios, check the clock offset, or start from a taped pose")
    _check_sure(dataset.path, fit)
    if holds_bias:
        warn(f"cannot tell a range bias from a forward shift, so the bias stays {bias_m:g} m. {_SPREAD}", dataset.path)
    return fit


def _check_sure(path: Path, fit: Fit) -> None:
    normals, weight = fit.planes[["nx", "ny"]].to_numpy(), fit.planes["weight"].to_numpy()
    if weight.sum() < LEAST_WEIGHT:
        raise RadarSafeError(path, "has echoes at too few places to fix a pose", _SPREAD)
    if np.linalg.eigvalsh(normals.T * weight @ normals)[0] < LEAST_FACING * weight.sum():
        raise RadarSafeError(path, "has surfaces that all face one way, so the position along them is open", _SPREAD)
    if max(fit.std[:2]) > MOST_SHIFT_STD_M or fit.std[2] > MOST_TURN_STD_DEG:
        cause = f"fixes the position only to {max(fit.std[:2]):.2f} m, and the yaw to {fit.std[2]:.1f} degrees"
        raise RadarSafeError(path, cause, _SPREAD)


def _corrected(start: Extrinsics, pose: np.ndarray) -> dict[str, object]:
    """The fields of the extrinsics. If the truth must move ahead to meet the echoes, the radar stands farther back."""
    from scipy.spatial.transform import Rotation

    rotation = Rotation.from_matrix(start.rotation) * Rotation.from_euler("z", -pose[2], degrees=True)
    angles_deg = rotation.as_euler("ZYX", degrees=True).round(3).tolist()
    position_m = start.to_lidar(np.array([-pose[0], -pose[1], 0])).round(4).tolist()
    angles = dict(zip(("yaw_deg", "pitch_deg", "roll_deg"), angles_deg, strict=True))
    return angles | {"position_m": position_m, "range_bias_m": round(float(pose[3]), 4)}
