"""The radar's pose and range bias, from places where both sensors saw one reflector."""

from dataclasses import dataclass
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from radar_safe.lidar.extrinsics import Extrinsics, checked_extrinsics
from radar_safe.lidar.scan import from_veloview
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike
from radar_safe.support.tables import read_table

MIN_PAIRS = 3
MAX_PAIRS = 10_000
_MAX_RMSE_M = 0.25
_MAX_BIAS_STD_M = 0.05
_NEVER_OUTLIER_M = 0.05
_LIDAR = ["lidar_x_m", "lidar_y_m", "lidar_z_m"]
_POLAR, _CARTESIAN = ["range_m", "azimuth_deg"], ["radar_x_m", "radar_y_m"]
_SPREAD_THEM = "Place the reflector at ten or more places, near and far and well to both sides"
_MIRROR = (1, -1)
_MIRRORED = (
    "fits only as its mirror image, so the radar's left and right were swapped for the fit. The board may be upside "
    "down: if so, give --upside-down to every command that uses angles. If it is upright, check that azimuth and "
    "lidar_y_m are positive to the left; a mirrored lidar_y_m makes this pose wrong"
)


@dataclass(frozen=True)
class LidarCalibration:
    extrinsics: Extrinsics
    pairs: pd.DataFrame  # by line: range_m, residual_m, range_residual_m, used
    rmse_m: float  # of the pairs used


def calibrate_lidar(
    pairs: PathLike, *, radar_z_m: float | None = None, axes: str = "ros", upside_down: bool = False
) -> LidarCalibration:
    """`radar_safe.calibrate_lidar` for a CSV file of pairs. That function describes the arguments."""
    names = [*_LIDAR, *_POLAR, *_CARTESIAN, "radar_range_m", "radar_azimuth_deg"]
    table = read_table(pairs, _LIDAR[:2], names[2:], numeric=names)
    for name in _POLAR:
        table[name] = table[name].fillna(table[f"radar_{name}"])
    table = table.dropna(how="all")
    if table["lidar_z_m"].isna().all():
        table["lidar_z_m"] = radar_z_m or 0.0
    radar = _CARTESIAN if table["range_m"].isna().all() or table["radar_x_m"].notna().all() else _POLAR
    if len(table) and table[radar[0]].isna().all():
        raise RadarSafeError(pairs, "has no radar positions", "Add range_m and azimuth_deg, or radar_x_m and radar_y_m")
    range_only = radar == _POLAR and table["azimuth_deg"].isna().all()
    for name in [*_LIDAR, *radar[: 1 if range_only else 2]]:
        if (bad := ~(table[name].abs() <= 360) | ((name == "range_m") & (table[name] <= 0))).any():
            cause = f"line {bad.idxmax()}: {name} is empty or out of range"
            raise RadarSafeError(pairs, cause, "Give it in metres or degrees, or remove the row")
    lidar_m, radar_m = table[_LIDAR].to_numpy(), table[radar].to_numpy()
    if range_only:
        radar_m = radar_m[:, :1]
    elif radar == _POLAR:
        azimuth = np.radians(radar_m[:, 1:])
        radar_m = radar_m[:, :1] * np.hstack([np.cos(azimuth), np.sin(azimuth)])
    if upside_down and not range_only:
        radar_m = radar_m * _MIRROR
    fit = fit_extrinsics(from_veloview(lidar_m) if axes.lower() == "veloview" else lidar_m, radar_m, radar_z_m, pairs)
    extrinsics = checked_extrinsics("axes", fit.extrinsics.model_dump() | {"scan_axes": axes})
    return LidarCalibration(extrinsics, fit.pairs.set_axis(table.index).reset_index(), fit.rmse_m)


def fit_extrinsics(
    lidar_m: np.ndarray, radar_m: np.ndarray, radar_z_m: float | None = None, source: PathLike = "pairs"
) -> LidarCalibration:
    """Fit a level radar to `lidar_m` (pair, 3) and `radar_m`: x and y (pair, 2), or ranges alone (pair, 1)."""
    needed = MIN_PAIRS if radar_m.shape[1] == 2 else 2 * MIN_PAIRS
    if not needed <= len(lidar_m) <= MAX_PAIRS:
        raise RadarSafeError(source, f"has {len(lidar_m)} pairs, and needs {needed} to {MAX_PAIRS}", _SPREAD_THEM)
    if radar_z_m is not None and not abs(radar_z_m) < 100:
        raise RadarSafeError("radar_z_m", f"{radar_z_m} is no height in metres", "Give the height above the LiDAR")
    pairs = _Pairs(lidar_m, radar_m, float(np.median(lidar_m[:, 2])) if radar_z_m is None else radar_z_m)
    mirrored = not pairs.range_only and _fits_only_mirrored(pairs)
    if mirrored:
        pairs = pairs.mirrored()
    pose, used, with_bias = pairs.robust_fit()
    rmse_m = _rms(pairs.misfit_m(pose)[used])
    _check(source, pairs, used, rmse_m)
    if mirrored:
        warn(_MIRRORED, source)
    if not with_bias:
        warn(f"these places cannot tell a range bias from a forward offset, so the bias is 0. {_SPREAD_THEM}", source)
    if pairs.range_only:
        warn("ranges alone give no heading, so the radar is taken to face the middle of the reflectors", source)
        pose[2] = np.angle(np.sum(np.exp(1j * np.angle(pairs.lidar[used] - complex(*pose[:2])))))
    fields = {
        "position_m": [round(float(value), 4) for value in (*pose[:2], pairs.radar_z_m)],
        "yaw_deg": round(float(np.angle(np.exp(1j * pose[2]), deg=True)), 3),
        "range_bias_m": round(float(pose[3]), 4),
        "origin": f"{used.sum()} of {len(used)} reflector pairs in {Path(source).name}, RMSE {100 * rmse_m:.1f} cm",
    }
    residuals = {"residual_m": pairs.misfit_m(pose), "range_residual_m": pairs.errors_m(pose).real}
    table = pd.DataFrame({"range_m": np.abs(pairs.radar), **residuals, "used": used})
    return LidarCalibration(checked_extrinsics(source, fields), table, rmse_m)


class _Pairs:
    """Places in the level plane, as complex numbers. A pose is (x, y, yaw, range bias)."""

    def __init__(self, lidar_m: np.ndarray, radar_m: np.ndarray, radar_z_m: float) -> None:
        self.lidar, self.radar = lidar_m[:, :2] @ [1, 1j], radar_m @ [1, 1j][: radar_m.shape[1]]
        self.lidar_m, self.radar_m, self.radar_z_m = lidar_m, radar_m, radar_z_m
        self.range_only = radar_m.shape[1] == 1

    def mirrored(self) -> "_Pairs":
        return _Pairs(self.lidar_m, self.radar_m * _MIRROR, self.radar_z_m)

    def errors_m(self, pose: np.ndarray) -> np.ndarray:
        """Measured minus predicted (pair,): the real part along the range, the imaginary part across it."""
        offset = (self.lidar - complex(*pose[:2])) * np.exp(-1j * pose[2])
        along_m = np.abs(self.radar) - np.hypot(np.abs(offset), self.lidar_m[:, 2] - self.radar_z_m) - pose[3]
        return along_m + (0j if self.range_only else 1j * np.abs(offset) * np.angle(self.radar * offset.conj()))

    def misfit_m(self, pose: np.ndarray) -> np.ndarray:
        return np.abs(self.errors_m(pose))

    def robust_fit(self) -> tuple[np.ndarray, np.ndarray, bool]:
        """The pose, which pairs it rests on, and whether it has a bias. Least median of squares finds the start."""
        count, unknowns = len(self.lidar), 3 if self.range_only else 2  # pairs that fix a pose
        rank = min((count + unknowns + 1) // 2, count) - 1
        pose = min(self._guesses(unknowns), key=lambda guess: np.sort(self.misfit_m(guess))[rank])
        for _ in range(4):
            misfit_m = self.misfit_m(pose)
            limit_m = (5 if self.range_only else 4) * np.sort(misfit_m)[rank]
            used = misfit_m <= max(limit_m, _NEVER_OUTLIER_M)
            pose, bias_std_m = self._refine(pose, used, 4)
        with_bias = used.sum() > unknowns + 1 and bias_std_m < _MAX_BIAS_STD_M
        return pose if with_bias else self._refine(pose * [1, 1, 1, 0], used, 3)[0], used, bool(with_bias)

    def _guesses(self, size: int) -> list[np.ndarray]:
        """Poses through `size` pairs each, with no bias."""
        rng, count = np.random.default_rng(0), len(self.lidar)
        groups = (
            combinations(range(count), size) if count < 16 else (rng.choice(count, size, False) for _ in range(500))
        )
        guesses = []
        for group in groups:
            lidar, radar = self.lidar[list(group)], self.radar[list(group)]
            if self.range_only:  # differences of squared ranges are linear in the position
                level = np.abs(lidar) ** 2 + (self.lidar_m[list(group), 2] - self.radar_z_m) ** 2 - np.abs(radar) ** 2
                steps = 2 * np.diff(self.lidar_m[list(group), :2], axis=0)
                guesses.append(np.array([*np.linalg.lstsq(steps, np.diff(level))[0], 0.0, 0.0]))
            else:
                yaw = np.angle((lidar[1] - lidar[0]) * np.conj(radar[1] - radar[0]))
                origin = np.mean(lidar - radar * np.exp(1j * yaw))
                guesses.append(np.array([origin.real, origin.imag, yaw, 0.0]))
        return guesses

    def _refine(self, pose: np.ndarray, used: np.ndarray, count: int) -> tuple[np.ndarray, float]:
        """Least squares over the first `count` parameters, and the standard deviation of the last of them.

        A radar measures range far better than bearing, so errors across the range are weighted by their own scatter.
        """
        from scipy.optimize import least_squares

        start_m = self.errors_m(pose)[used]
        weights = [1.0, np.clip(_rms(start_m.real) / max(_rms(start_m.imag), 1e-6), 0.1, 1.0)]

        def errors_m(values: np.ndarray) -> np.ndarray:
            return (self.errors_m(np.r_[values, pose[count:]])[used].view(float).reshape(-1, 2) * weights).ravel()

        fit = least_squares(errors_m, pose[:count])
        noise_m = max(_rms(fit.fun) * (np.sqrt(2) if self.range_only else 1), 0.002)
        variance = np.linalg.inv(fit.jac.T @ fit.jac + 1e-9 * np.eye(count))[-1, -1]
        return np.r_[fit.x, pose[count:]], float(noise_m * np.sqrt(variance))


def _fits_only_mirrored(pairs: _Pairs) -> bool:
    """Judged by the upper quartile of the misfits: places near one line fit both ways, and outliers neither."""
    rank = len(pairs.lidar) * 3 // 4
    as_given_m, mirrored_m = (np.sort(each.misfit_m(each.robust_fit()[0]))[rank] for each in (pairs, pairs.mirrored()))
    return bool(as_given_m > max(3 * mirrored_m, _NEVER_OUTLIER_M))


def _check(source: PathLike, pairs: _Pairs, used: np.ndarray, rmse_m: float) -> None:
    places_m = pairs.lidar_m[used, :2]
    spread_m = np.linalg.svd(places_m - places_m.mean(axis=0), compute_uv=False) / np.sqrt(len(places_m))
    if spread_m[1 if pairs.range_only else 0] < 0.2:
        raise RadarSafeError(source, "has its reflectors too close together, or in one line", _SPREAD_THEM)
    if rmse_m > _MAX_RMSE_M:
        cause = f"has pairs that no pose fits (RMSE {rmse_m:.2f} m)"
        raise RadarSafeError(source, cause, "Check that each row is one placement, in metres and degrees")
    if not used.all():
        warn(f"{np.sum(~used)} of {len(used)} pairs disagree with the rest, and were left out", source)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
