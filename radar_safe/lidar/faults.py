"""Warnings about a recording's labels: a background that does not fit, and people whom the radar cannot see."""

import numpy as np

from radar_safe.lidar.background import Change, LidarBackground
from radar_safe.lidar.bodies import MIN_FIT, Body, find_bodies, occupied
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.lidar.range_image import AZIMUTH_RAD, RangeImage
from radar_safe.support.errors import warn

_SECTOR_DEG = 5
_MAX_UNSEEN_DEG = 45  # of the background's view; someone right beside the LiDAR hides less
_MAX_GONE_SHARE = 0.025  # of the background's rays; leaves in the wind open up to 2 % outdoors
_MAX_BLIND_SHARE = 0.1  # a VLP-16 reaches it at a tilt of 16 degrees
_NAMED_SCANS = 3
_RECORD_AGAIN = "Check those labels, or record the background again"


class BackgroundFaults:
    """Collects how each scan of a recording differs from its background."""

    def __init__(self, background: LidarBackground) -> None:
        self.background = background
        self._scans = 0
        self._times_gone = np.zeros(background.image.returned.shape, int)
        self._misfits: list[str] = []
        self._has_cut_scan = False

    def add(self, name: str, image: RangeImage, change: Change, bodies: list[Body]) -> None:
        self._scans += 1
        self._times_gone += change.gone
        fit = 1 - image.share(change.changed & ~occupied(image, bodies))
        if fit < MIN_FIT or change.gone.sum() > _MAX_GONE_SHARE * self.background.image.returned.sum():
            self._misfits.append(f"{name} ({fit:.0%} in common)")
        unseen_deg = _SECTOR_DEG * np.sum(_sectors(self.background.image) & ~_sectors(image))
        self._has_cut_scan |= bool(unseen_deg > _MAX_UNSEEN_DEG)

    def warn(self, source: str) -> None:
        if self._has_cut_scan:
            warn("a scan covers only part of its background's view, so it may be cut and lack people", source)
        if self._misfits:
            unnamed = len(self._misfits) - _NAMED_SCANS
            scans = ", ".join(self._misfits[:_NAMED_SCANS]) + (f" and {unnamed} more" if unnamed > 0 else "")
            cause = "It may be out of date: the furniture or the LiDAR has moved, or something large went past"
            warn(f"the background does not fit scan {scans}. {cause}. {_RECORD_AGAIN}", source)
        if places := self._people_who_left():
            cause = f"the background seems to hold a person at {places}, who has left since"
            warn(f"{cause}. Nobody is labelled in that place. Record the background with the room empty", source)

    def _people_who_left(self) -> str:
        """Seen from the scans, such a person has arrived in the background."""
        gone = 2 * self._times_gone > self._scans
        if not gone.any():
            return ""
        bodies = find_bodies(self.background.image, self.background.floor, gone, gone, not self._misfits)
        to_lidar = self.background.image.rays.axes[:2, :2]
        places_m = [to_lidar @ body.outline.axis_m for body in bodies if body.is_sure]
        return " and ".join(f"x {x_m:.1f}, y {y_m:.1f} m" for x_m, y_m in places_m)


def warn_of_people_out_of_view(scans_m: list[np.ndarray], extrinsics: Extrinsics, source: str) -> None:
    """`scans_m` holds everyone's place (person, 3) in each scan. The turn that shows most is the likely cause."""
    most = max((int(np.sum(~extrinsics.sees(places_m))) for places_m in scans_m), default=0)
    if not most:
        return
    axes = "ros" if extrinsics.scan_axes == "veloview" else "veloview"
    axes_turn = 1j if axes == "ros" else -1j
    causes = {
        1: "If they were in front of the radar, the LiDAR is turned round or the scans have VeloView's axes: "
        "check yaw_deg and scan_axes in the extrinsics",
        axes_turn: f"They would be in view with {'ROS' if axes == 'ros' else 'VeloView'}'s axes: "
        f'set scan_axes = "{axes}" in the extrinsics or, if the LiDAR is turned, correct yaw_deg',
        -1: "They would be in view if the LiDAR is turned round: correct yaw_deg in the extrinsics by 180",
        -axes_turn: "They would be in view if the LiDAR is turned by 90 degrees: check yaw_deg in the extrinsics",
    }
    places_m = np.concatenate(scans_m)

    def seen(turn: complex) -> int:
        turned_m = places_m[:, :2] @ [1, 1j] * turn
        return int(extrinsics.sees(np.column_stack([turned_m.real, turned_m.imag, places_m[:, 2]])).sum())

    people = "1 person was" if most == 1 else f"up to {most} people in a scan were"
    view = f"the radar's field of view of {extrinsics.field_of_view_deg:g} degrees"
    warn(f"{people} outside {view}, and got no label. {causes[max(causes, key=seen)]}", source)


def warn_of_tilt(image: RangeImage, extrinsics: Extrinsics, source: str) -> None:
    """If the LiDAR hangs another way than the extrinsics say, or is tilted so far that it cannot see everyone."""
    ahead, left, up = image.rays.axes.T
    if up @ extrinsics.rotation[:, 2] < 0:
        way = "upright" if up[2] > 0 else "upside down"
        remedy = "Change roll_deg in the extrinsics by 180, or the radar's left and right are exchanged"
        warn(f"the LiDAR seems to be {way}, and the scans were labelled so. {remedy}", source)
    tilt_deg = np.degrees(np.arccos(min(abs(up[2]), 1)))
    lowest_rad, highest_rad = image.rays.elevation_rad[[image.bottom_beam, image.top_beam]]
    directions = np.outer(np.cos(AZIMUTH_RAD), ahead) + np.outer(np.sin(AZIMUTH_RAD), left)
    blind = ((lowest_rad > 0) | (highest_rad < 0))[extrinsics.sees(extrinsics.position_m + directions)]
    if tilt_deg and blind.sum() > _MAX_BLIND_SHARE * len(blind):
        cause = f"the LiDAR is tilted by {tilt_deg:.0f} degrees, so in {blind.mean():.0%} of the radar's view"
        warn(f"{cause} all its beams point up or down. Distant people there get no label, or a doubtful one", source)


def _sectors(image: RangeImage) -> np.ndarray:
    """(sector,): which hold a return."""
    return image.returned.reshape(len(image.returned), 360 // _SECTOR_DEG, -1).sum(axis=(0, 2)) > 0
