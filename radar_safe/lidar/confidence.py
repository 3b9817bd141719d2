"""How well an outline fits a standing person: the product of one score from 0 to 1 for each of its measures.

Each pair of limits gives the value at which a score is 0, and the value from which it is 1. They come from adults'
sizes: 1.5 to 2.1 m tall, with a trunk 0.2 m deep and up to 0.65 m wide across the arms, and a head 0.2 m wide at most.
"""

from dataclasses import dataclass

import numpy as np

from radar_safe.lidar.outline import Outline

_TALL_ENOUGH_M = (1.25, 1.5)  # chairs and the screens on desks end at about 1.25 m
_TORSO_M = (0.85, 1.45)  # from the hips to the shoulders of most adults
_CHILD_M = (1.1, 1.2)
_SHORT_ENOUGH_M = (2.3, 2.05)
_ADULT_M, _TALLEST_ADULT_M = (1.5, 1.6), (2.1, 1.95)  # the narrower limits, for when shape is the only proof
_WIDE_ENOUGH_M = (0.12, 0.20)  # a pole is narrower
_WIDE_ENOUGH_IF_CUT_M = (0.08, 0.22)  # an arm that shows past someone else would give a range up to 25 cm too long
_GLIMPSE_M = (0.04, 0.08)  # half of a slight torso from the side
_NARROW_ENOUGH_M = (0.95, 0.7)  # a door is 0.8 m wide or more
_RETURNS = (3, 9)  # three beams with three firings each show a shape
_HOLLOW_SHARE = (0.6, 0.25)  # far away, one beam in four may miss the legs
_LONG_SHARE = (0.85, 0.6)  # people who stand arm to arm are joined over half of their height
_LONG_LEGS_SHARE = (0.8, 0.5)  # but hardly below the hips
_ON_VEHICLE_SHARE = 0.25  # dark paint and wheel arches leave gaps
_FREE_SHARE = (0.2, 0.6)  # of the beams on one side; a raised arm takes the others
_LEGS_SHARE = (0.15, 0.6)
_HEAD_M = (0.08, 0.12)  # across; narrower things stand on many a desk
_HEAD_SHARE = (0.85, 0.65)  # of the trunk's width
_BULGE_M = (0.02, 0.05)  # a flat face has only the sensor's noise, and a chest 0.08 m or more
_ROUGHNESS_M = (0.05, 0.03)  # clothes and arms give less, leaves more
_UNEVEN_M = (0.015, 0.04)  # furniture is as wide on each beam, to within a firing
_DOUBT = 0.45  # for what may be a person, but lacks one proof
_SHAPE_ALONE = 0.8  # the most that shape can prove: a coat on a stand has it too


@dataclass(frozen=True)
class Surroundings:
    """What is known of the whole range image. The arrays are (beam, column)."""

    on_long_surface: np.ndarray
    on_vehicle: np.ndarray
    arrived: np.ndarray  # in space that the background shows empty
    background_fits: bool


def confidence(outline: Outline, scene: Surroundings) -> float:
    """From 0 to 1.

    Whatever arrives alone in a room that is otherwise unchanged needs only a person's size. Anything else must also
    have a human form, or it is doubtful at best. So is a body of which a tilted LiDAR sees only the legs or the head.
    """
    score = _as_person(outline, scene)
    if score > _DOUBT and not (outline.seen_m[0] < _TORSO_M[1] and outline.seen_m[1] > _TORSO_M[0]):
        return _DOUBT
    return score


def _as_person(outline: Outline, scene: Surroundings) -> float:
    size = _size(outline) * _is_whole_object(outline, scene.on_long_surface)
    if not size:
        return 0.0
    free, unknown = outline.flanks(scene.arrived & ~scene.on_long_surface)
    size *= _wide_enough(outline, is_cut=unknown.max() >= 0.5)
    apart = _score((free + unknown).min(), _FREE_SHARE)
    by_shape = size * apart * _score(free.max(), _FREE_SHARE) * _SHAPE_ALONE * _adult(outline)
    if by_shape:  # the form is slow to measure
        by_shape *= _human_form(outline)
    if outline.share_of_body(scene.arrived) < 0.5:
        return by_shape
    if outline.share_below_hips(scene.on_vehicle) > _ON_VEHICLE_SHARE:  # its wheels would pass for legs
        return min(by_shape, _DOUBT) * (_head(outline) * _rounded(outline) if outline.top_is_seen else 1.0)

    by_arrival = size * max(apart, _DOUBT * _rounded(outline))  # someone may lean on the furniture
    if not scene.background_fits:
        by_arrival = min(by_arrival, _DOUBT) * _adult(outline) * max(_rounded(outline), _legs(outline))
    elif not (_head(outline) or _rounded(outline) or _score(outline.unevenness_m, _UNEVEN_M)):
        by_arrival = min(by_arrival, _DOUBT)  # it could be a cabinet
    return max(by_arrival, by_shape)


def _size(outline: Outline) -> float:
    """Whether it is as tall as a person and no wider, and stands on the floor."""
    least_m, most_m = outline.stature_m
    likely_m = least_m + 0.75 * (most_m - least_m)  # a beam that grazes the crown gives no return
    tall_enough = _score(likely_m, _TALL_ENOUGH_M)
    if tall_enough < _DOUBT:
        tall_enough = max(tall_enough, _DOUBT * _score(likely_m, _CHILD_M) * _head(outline))
    return (
        tall_enough
        * _score(least_m, _SHORT_ENOUGH_M)
        * _score(outline.span_m, _NARROW_ENOUGH_M)
        * _score(outline.returns, _RETURNS)
        * _score(outline.hollow_share, _HOLLOW_SHARE)
    )


def _is_whole_object(outline: Outline, on_long_surface: np.ndarray) -> float:
    """Whether it is no piece of a wall or a car."""
    whole_share, legs_share = (outline.share_of_body(on_long_surface, below_hips=low) for low in (False, True))
    return _score(whole_share, _LONG_SHARE) * _score(legs_share, _LONG_LEGS_SHARE)


def _wide_enough(outline: Outline, is_cut: bool) -> float:
    """A trunk that something nearer cuts, or that one beam grazes, may be narrow if more shows above or below it."""
    by_trunk = _score(outline.width_m, _WIDE_ENOUGH_IF_CUT_M if is_cut else _WIDE_ENOUGH_M)
    glimpsed = _DOUBT * _score(outline.width_m, _GLIMPSE_M) * _score(outline.widest_m, _WIDE_ENOUGH_M)
    return max(by_trunk, glimpsed) if is_cut or len(outline.trunk_beams) == 1 else by_trunk


def _adult(outline: Outline) -> float:
    least_m, most_m = outline.stature_m
    return _score(most_m, _ADULT_M) * _score(least_m, _TALLEST_ADULT_M)


def _head(outline: Outline) -> float:
    """Whether the top is narrower than the trunk, yet no rod. A single beam may only graze the crown."""
    widths_m = outline.head_widths_m
    no_rod = _score(widths_m.max(), _HEAD_M) if len(widths_m) > 1 else 1.0
    return no_rod * _score(widths_m.min() / outline.width_m, _HEAD_SHARE) if outline.top_is_seen else 0.0


def _legs(outline: Outline) -> float:
    return _score(outline.legs_share, _LEGS_SHARE)


def _rounded(outline: Outline) -> float:
    bulge_m, roughness_m = outline.curve
    return _score(bulge_m, _BULGE_M) * _score(roughness_m, _ROUGHNESS_M)


def _human_form(outline: Outline) -> float:
    """The proof that furniture lacks, beside an adult's height: two of a head, a rounded trunk and legs.

    Without legs it stays doubtful, since it may stand on a desk.
    """
    head, legs = _head(outline), _legs(outline)
    rounded = _rounded(outline) * max(_score(outline.unevenness_m, _UNEVEN_M), _DOUBT)  # a pillar is rounded too
    whole_head = head * _score(outline.head_widths_m.min(), _HEAD_M)
    return max(legs * head, legs * rounded, _DOUBT * whole_head * rounded)


def _score(value: float, limits: tuple[float, float]) -> float:
    return float(min(max((value - limits[0]) / (limits[1] - limits[0]), 0), 1))
