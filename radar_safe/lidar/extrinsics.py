"""Where the radar stands in the LiDAR's frame, and the small TOML file that says so."""

import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import ConfigDict, Field

from radar_safe.support.errors import RadarSafeError, collect_warnings
from radar_safe.support.files import PathLike, read_text
from radar_safe.support.outputs import Kind, output
from radar_safe.support.schema import LOWER, Model, parse_toml, validate

FORMAT = "radar-safe extrinsics"
VERSION = 2  # adds `fitted_on`. A pose without it is written as version 1, which earlier releases open too.
_POSE = "radar_in_lidar_frame"
_POSE_KEYS = ("position_m", "yaw_deg", "pitch_deg", "roll_deg")
_REMEDY = "Write it with `radar-safe calibrate lidar`, or follow the example in the LiDAR page of the manual"

Metres = Annotated[float, Field(ge=-100, le=100)]
Degrees = Annotated[float, Field(ge=-360, le=360)]


class Extrinsics(Model):
    """The radar's pose in the LiDAR's frame: p_lidar = rotation @ p_radar + position_m.

    Both frames have x forward, y left and z up. The radar reads `range_bias_m` more than the true distance, and sees
    `field_of_view_deg` in all, half to each side. `scan_axes` names the axes of point files that do not state them,
    and `sensor` the LiDAR's address, port or topic in recordings of several. `fitted_on` holds the content ids of the
    scenarios that the pose was fitted to, so that a report can tell them from independent ones.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    position_m: tuple[Metres, Metres, Metres] = (0.0, 0.0, 0.0)
    yaw_deg: Degrees = 0.0
    pitch_deg: Degrees = 0.0
    roll_deg: Degrees = 0.0
    range_bias_m: float = Field(default=0.0, ge=-2, le=2)
    field_of_view_deg: float = Field(default=140.0, gt=0, le=360)
    scan_axes: Annotated[Literal["ros", "veloview"], LOWER] = "ros"
    sensor: str = ""
    origin: str = ""
    fitted_on: tuple[str, ...] = ()

    @property
    def rotation(self) -> np.ndarray:
        """(3, 3), whose columns are the radar's axes: roll about x, then pitch about y, then yaw about z."""
        angles = np.radians([self.yaw_deg, self.pitch_deg, self.roll_deg])
        (cy, cp, cr), (sy, sp, sr) = np.cos(angles), np.sin(angles)
        yaw = np.array([[cy, -sy, 0], [sy, cy, 0], [0, 0, 1]])
        return yaw @ np.array([[cp, 0, sp], [0, 1, 0], [-sp, 0, cp]]) @ np.array([[1, 0, 0], [0, cr, -sr], [0, sr, cr]])

    def to_radar(self, lidar_m: np.ndarray) -> np.ndarray:
        """Points (..., 3) of the LiDAR's frame in the radar's."""
        return (lidar_m - self.position_m) @ self.rotation

    def to_lidar(self, radar_m: np.ndarray) -> np.ndarray:
        """Points (..., 3) of the radar's frame in the LiDAR's."""
        return radar_m @ self.rotation.T + self.position_m

    def range_m(self, lidar_m: np.ndarray) -> np.ndarray:
        """What the radar should read for points (..., 3) of the LiDAR's frame."""
        return np.linalg.norm(lidar_m - self.position_m, axis=-1) + self.range_bias_m

    def sees(self, lidar_m: np.ndarray) -> np.ndarray:
        """Whether points (..., 3) of the LiDAR's frame are in the radar's field of view."""
        radar_m = self.to_radar(lidar_m)
        return np.degrees(np.abs(np.arctan2(radar_m[..., 1], radar_m[..., 0]))) <= self.field_of_view_deg / 2

    def to_text(self) -> str:
        fitted_on = "".join(f"    {_quoted(each)},\n" for each in self.fitted_on)
        fitted_on = fitted_on and f"fitted_on = [  # the scenarios that this pose was fitted to\n{fitted_on}]\n"
        return f"""format = "{FORMAT}"
version = {VERSION if fitted_on else 1}
origin = {_quoted(self.origin)}
range_bias_m = {self.range_bias_m}  # the radar reads this much more than the true distance
field_of_view_deg = {self.field_of_view_deg}  # in all; people outside it are not labelled
scan_axes = "{self.scan_axes}"  # of PCD, PLY and bin files: "ros" (x forward) or "veloview" (y forward)
sensor = {_quoted(self.sensor)}  # the address, port or topic, where a recording holds several LiDARs
{fitted_on}
# From radar to LiDAR coordinates: p_lidar = Rz(yaw) Ry(pitch) Rx(roll) p_radar + position_m.
# Both frames have x forward, y left and z up.
[{_POSE}]
position_m = {list(self.position_m)}
yaw_deg = {self.yaw_deg}
pitch_deg = {self.pitch_deg}
roll_deg = {self.roll_deg}
"""

    @classmethod
    def from_text(cls, text: str, source: PathLike = "extrinsics") -> "Extrinsics":
        fields = parse_toml(text, source, _REMEDY)
        kind, version, pose = fields.pop("format", FORMAT), fields.pop("version", None), fields.pop(_POSE, None)
        if str(kind).lower() != FORMAT:
            raise RadarSafeError(source, f"has format {kind!r}, not {FORMAT!r}", _REMEDY)
        if isinstance(version, int) and version > VERSION:
            raise RadarSafeError(source, f"has format version {version}, newer than {VERSION}", "Upgrade radar-safe")
        if version not in (1, VERSION) or not isinstance(pose, dict) or "position_m" not in pose:
            raise RadarSafeError(source, f"lacks `version = 1` or a [{_POSE}] table with position_m", _REMEDY)
        if twice := fields.keys() & pose.keys():
            raise RadarSafeError(source, f"gives {', '.join(sorted(twice))} twice", "Remove one")
        return checked_extrinsics(source, fields | pose)


AT_LIDAR = Extrinsics(field_of_view_deg=360.0, origin="none given: the radar is at the LiDAR and sees all around")


def checked_extrinsics(source: PathLike, fields: dict[str, Any]) -> Extrinsics:
    """`Extrinsics(**fields)`, with any fault blamed on `source`."""
    return validate(Extrinsics, fields, source, "Check it; the units are metres and degrees")


def load_extrinsics(path: PathLike | Extrinsics | None) -> Extrinsics:
    """Read an extrinsics file, or ColoRadar's `calib` folder. A pose is kept as it is, and None gives `AT_LIDAR`."""
    if path is None or isinstance(path, Extrinsics):
        return path or AT_LIDAR
    if Path(path).is_dir():
        return _from_coloradar(Path(path))
    return Extrinsics.from_text(read_text(path), path)


def _is_extrinsics(path: Path) -> bool:
    """By its table's heading on a line of its own, so that a file with a typing mistake still counts."""
    with collect_warnings(), suppress(RadarSafeError):
        return bool(re.search(rf"^\s*\[\s*{_POSE}\s*\]", read_text(path), re.MULTILINE | re.IGNORECASE))
    return False


EXTRINSICS = Kind("an extrinsics file", _is_extrinsics)


def save_extrinsics(extrinsics: Extrinsics, path: PathLike) -> None:
    """Write the radar's pose and range bias as a TOML file.

    Args:
        extrinsics: The pose, such as `calibrate_lidar(...).extrinsics`.
        path: The file to write.
    """
    with output(path, EXTRINSICS) as partial:
        partial.write_text(extrinsics.to_text(), encoding="utf-8")


def describe_extrinsics(path: PathLike) -> dict[str, str]:
    """What `info` shows."""
    pose = load_extrinsics(path)
    return {
        "radar in the LiDAR's frame": "x {:.3f}, y {:.3f}, z {:.3f} m".format(*pose.position_m),
        "yaw, pitch, roll": f"{pose.yaw_deg:.2f}, {pose.pitch_deg:.2f}, {pose.roll_deg:.2f} degrees",
        "range bias": f"{pose.range_bias_m:.3f} m",
        "field of view": f"{pose.field_of_view_deg:g} degrees",
        "axes of point files": pose.scan_axes,
        "origin": pose.origin or "not stated",
        **({"fitted on": f"{len(pose.fitted_on)} scenarios"} if pose.fitted_on else {}),
    }


def _quoted(text: str) -> str:
    return json.dumps("".join(filter(str.isprintable, text)), ensure_ascii=False)


def _from_coloradar(folder: Path) -> Extrinsics:
    """Each sensor's file holds its position and quaternion (x, y, z, w) in the rig's frame."""
    from scipy.spatial.transform import Rotation

    places = [folder, folder / "transforms", folder / "calib" / "transforms"]
    transforms = next((place for place in places if (place / "base_to_lidar.txt").is_file()), None)
    if transforms is None:
        raise RadarSafeError(folder, "is a folder without ColoRadar's transforms/base_to_lidar.txt", _REMEDY)
    cascade, plus = transforms / "base_to_cascade.txt", transforms / "base_to_radar.txt"  # ColoRadar+ has the second
    poses = []
    for file in (transforms / "base_to_lidar.txt", plus if plus.exists() and not cascade.exists() else cascade):
        words = read_text(file).split()
        try:
            values = np.array(words, dtype=float).reshape(7)
            poses.append((values[:3], Rotation.from_quat(values[3:])))
        except ValueError as error:
            raise RadarSafeError(file, "is not a position and a quaternion", "Restore ColoRadar's file") from error
    (lidar_m, lidar_turn), (radar_m, radar_turn) = poses
    position_m = lidar_turn.inv().apply(radar_m - lidar_m)
    angles = (lidar_turn.inv() * radar_turn).as_euler("ZYX", degrees=True)
    pose = dict(zip(_POSE_KEYS, [position_m.tolist(), *angles], strict=True))
    return checked_extrinsics(transforms, pose | {"origin": "ColoRadar's transforms"})
