"""Finding the people in a range image."""

from dataclasses import dataclass

import numpy as np

from radar_safe.lidar.background import Change, LidarBackground
from radar_safe.lidar.confidence import Surroundings, confidence
from radar_safe.lidar.corrections import DOUBTFUL_BELOW
from radar_safe.lidar.geometry import find_floor, height_above
from radar_safe.lidar.outline import ANKLE_M, Outline
from radar_safe.lidar.range_image import RangeImage
from radar_safe.lidar.trunks import MIN_APART_M, find_trunks, trunk_cells, upright_cells, vehicle_cells

MIN_CONFIDENCE = 0.25  # with less there is no label
# The shares of a scan, people apart, that the background must explain. Leaves and edges cost a few percent.
MIN_FIT = 0.92  # with less, the furniture has moved
_MIN_FIT_IN_PLACE = 0.75  # with less, the LiDAR has
_LONG_M = 1.1  # no beam sweeps so long an upright surface on one person
_USUAL_MOUNTING_M, _HIGHEST_MOUNTING_M = 1.1, 1.6  # on a tripod or a trolley
_DEEPEST_QUANTILE = 0.998  # a few deeper returns are reflections in a shiny floor


@dataclass(frozen=True)
class Body:
    outline: Outline
    confidence: float

    @property
    def is_sure(self) -> bool:
        return self.confidence >= DOUBTFUL_BELOW


def bodies_by_shape(image: RangeImage) -> list[Body]:
    """The people in a scan that has no background."""
    return find_bodies(image, find_floor(image.points_m[image.returned]), image.returned)


def bodies_by_change(image: RangeImage, background: LidarBackground, change: Change) -> list[Body]:
    """The people in a scan. The worse its background fits, the more must their shape prove."""
    bodies = find_bodies(image, background.floor, change.changed, change.arrived)
    fit = 1 - image.share(change.changed & ~occupied(image, bodies))
    if fit < _MIN_FIT_IN_PLACE:
        return [body for body in bodies_by_shape(image) if body.outline.share_of_body(change.changed) > 0.5]
    if fit < MIN_FIT:
        bodies = find_bodies(image, background.floor, change.changed, change.arrived, background_fits=False)
    return _without_silhouettes(bodies, image, background, change)


def _without_silhouettes(
    bodies: list[Body], image: RangeImage, background: LidarBackground, change: Change
) -> list[Body]:
    """Someone who has left the background uncovers a patch of wall in their own shape.

    So a body that was uncovered, and did not arrive, must be a body in the whole scan too.
    """
    has_arrived = [body.outline.share_of_body(change.arrived) >= 0.5 for body in bodies]
    if all(has_arrived):
        return bodies
    on_a_body = occupied(image, find_bodies(image, background.floor, image.returned))
    return [
        body
        for body, arrived in zip(bodies, has_arrived, strict=True)
        if arrived or body.outline.share_of_body(on_a_body) >= 0.5
    ]


def find_bodies(
    image: RangeImage,
    floor: np.ndarray | None,
    cells: np.ndarray,
    arrived: np.ndarray | None = None,
    background_fits: bool = True,
) -> list[Body]:
    """The people among `cells` (beam, column), the surest first. See `Surroundings` for the last two arguments."""
    upright = upright_cells(image)
    on_long_surface = image.surface_length_m(upright) > _LONG_M
    nothing = np.zeros_like(cells)

    def standing_on(plane: np.ndarray, arrived: np.ndarray) -> list[Body]:
        height_m = height_above(plane, image.points_m)
        height_m[~cells | (height_m < ANKLE_M)] = np.nan
        scene = Surroundings(
            on_long_surface, vehicle_cells(image, arrived, upright, height_m), arrived, background_fits
        )
        in_band = trunk_cells(image, height_m)
        outlines = [Outline(image, trunk, height_m, in_band) for trunk in find_trunks(image, upright & in_band)]
        return [Body(each, confidence(each, scene)) for each in outlines]

    arrived = nothing if arrived is None else arrived
    if floor is not None:
        return _surest_apart(standing_on(floor, arrived))
    # In a small room the beams do not reach the floor. It is no higher than the lowest return. If the LiDAR is taken
    # to be higher than usual, chairs seem as tall as people, so that guess holds only for a human form.
    depths_m = np.append(-image.points_m[image.returned, 2], 0)
    usual_m, highest_m = np.clip(depths_m.max(), _USUAL_MOUNTING_M, _HIGHEST_MOUNTING_M), _HIGHEST_MOUNTING_M
    if (depth_m := np.quantile(depths_m, _DEEPEST_QUANTILE)) > highest_m:  # it hangs from the ceiling, or on a wall
        usual_m, highest_m = depth_m, depth_m + _HIGHEST_MOUNTING_M - _USUAL_MOUNTING_M
    usual = standing_on(np.array([0, 0, -usual_m]), arrived)
    return _surest_apart(usual + standing_on(np.array([0, 0, -highest_m]), nothing))


def occupied(image: RangeImage, bodies: list[Body]) -> np.ndarray:
    """(beam, column): the cells that are on the `bodies`."""
    cells = np.zeros_like(image.returned)
    for body in bodies:
        cells[:, body.outline.columns] |= body.outline.body
    return cells


def _surest_apart(bodies: list[Body]) -> list[Body]:
    """Those that are sure enough, and not in the place of a surer one."""
    kept: list[Body] = []
    for body in sorted(bodies, key=lambda body: -body.confidence):
        apart_m = (np.linalg.norm(body.outline.axis_m - other.outline.axis_m) for other in kept)
        if body.confidence >= MIN_CONFIDENCE and min(apart_m, default=np.inf) >= MIN_APART_M:
            kept.append(body)
    return kept
