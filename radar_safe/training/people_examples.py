"""A frame's bodies, matched with the true people, as examples for the people model."""

from dataclasses import dataclass, fields

import numpy as np
from scipy.optimize import linear_sum_assignment

from radar_safe.ranging.people.bodies import CLOSEST_M, DEPTH_M, Bodies
from radar_safe.ranging.people.evidence import COLUMNS
from radar_safe.ranging.people.finder import Survey

MIDDLE_M = 0.08  # a body's middle lies about this far behind the torso's near surface


@dataclass(frozen=True)
class Examples:
    """The first axis of every array is the body."""

    evidence: np.ndarray
    is_person: np.ndarray
    weight: np.ndarray

    @classmethod
    def joined(cls, parts: list["Examples"]) -> "Examples":
        empty = cls(np.empty((0, len(COLUMNS))), np.empty(0, bool), np.empty(0))
        return cls(*(np.concatenate([getattr(part, each.name) for part in (empty, *parts)]) for each in fields(cls)))


def match_people(seen: Survey, range_m: np.ndarray, left_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the bodies that are people, and of those people. `left_m` may be NaN; then range alone counts.

    Where two bodies lie near one person, such as the trunk and an arm, the stronger is favoured.
    """
    bodies = seen.bodies
    misfit = _misfit(bodies, range_m, left_m, seen.contrast.detector.matched.grid.waveform.range_bin_m)
    cost = misfit - np.log10(bodies.parts @ seen.echoes.alive)[:, None] / 2
    body, person = linear_sum_assignment(np.where(misfit < 1, cost, 1e3))
    is_near = misfit[body, person] < 1
    return body[is_near], person[is_near]


def _misfit(bodies: Bodies, range_m: np.ndarray, left_m: np.ndarray, range_bin_m: float) -> np.ndarray:
    """`(body, person)`, which is 1 at the edge of where a person's body can be."""
    along = (bodies.range_m[:, None] - range_m - MIDDLE_M) / max(1.3 * DEPTH_M, range_bin_m)
    across = (bodies.sine[:, None] * range_m - left_m) / CLOSEST_M
    return np.hypot(np.where(np.isnan(across), 1.5, 1) * along, np.nan_to_num(across))
