"""People who walk, may stop and go on, and turn to keep clear of the room and of each other."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from radar_safe.simulation.body import STRIDE_S, Person, Walk
from radar_safe.simulation.physics import Crowd
from radar_safe.simulation.placing import PEOPLE_SPACING_M
from radar_safe.simulation.room import Room
from radar_safe.simulation.solids import length

STEP_M = 0.15  # a walker chooses a turn this often
LOOK_AHEAD_STEPS = 10
CURVATURES_PER_M = (0.0, 0.4, -0.4, 1.0, -1.0, 2.0, -2.0, 3.5, -3.5)  # the tightest turn has a radius of 0.29 m
TURN_STEPS = (3, 6, LOOK_AHEAD_STEPS)  # a plan turns for this long, then goes straight
TURN_COST_M = 0.01  # a turn of one radian is worth this much lost clearance
ROOM_WEIGHT = 4.0  # one can brush past a person or leave the field of view, but cannot enter a wall
START_HEADINGS = 12
STOP_S, GO_S, BRAKING_S = (0.5, 4.0), (1.0, 4.0), 0.6  # the lengths of a stop, of the walk between two, and of a change


def set_walking(
    room: Room,
    people: Sequence[Person],
    crowd: Crowd,
    speed_m_per_s: float,
    duration_s: float,
    rng: np.random.Generator,
) -> list[Person]:
    """The same people, who set off in any direction that is free, and keep to the area where people may stand."""
    step_s = STEP_M / speed_m_per_s
    turns_rad = STEP_M * np.array(
        [curvature * (np.arange(LOOK_AHEAD_STEPS) < steps) for curvature in CURVATURES_PER_M for steps in TURN_STEPS]
    )  # (plan, step)
    steps = int((duration_s + STRIDE_S) / step_s) + 2
    paces = [_pace(person, crowd, duration_s) for person in people]
    middles_s = step_s * (np.arange(steps + LOOK_AHEAD_STEPS) + 0.5)
    strides = np.array([pace(middles_s) if pace else 0 * middles_s for pace in paces])  # (walker, step), in STEP_M
    places_m = [np.array([[person.x_m, person.y_m] for person in people])]
    headings_rad = [_start_headings_rad(room, crowd, places_m[0], rng)]
    intended_m = _courses_m(places_m[0], headings_rad[0][:, None], strides[:, :LOOK_AHEAD_STEPS])
    for step in range(steps):
        ahead = strides[:, None, step : step + LOOK_AHEAD_STEPS]
        plans_m = _courses_m(places_m[-1][:, None], headings_rad[-1][:, None, None] + _midway(turns_rad * ahead), ahead)
        costs_m = _trespass_m(room, crowd, plans_m).sum(axis=-1) + TURN_COST_M * np.abs(turns_rad).sum(axis=-1)
        chosen = np.zeros(len(people), int)
        for walker in range(len(people)):  # each in turn, knowing what the others intend
            apart_m = length(plans_m[walker][:, None] - np.delete(intended_m, walker, axis=0))
            chosen[walker] = np.argmin(costs_m[walker] + np.maximum(PEOPLE_SPACING_M - apart_m, 0).sum(axis=(1, 2)))
            intended_m[walker] = plans_m[walker, chosen[walker]]
        places_m.append(intended_m[:, 0].copy())
        headings_rad.append(headings_rad[-1] + turns_rad[chosen, 0] * strides[:, step])
        intended_m = np.concatenate([intended_m[:, 1:], 2 * intended_m[:, -1:] - intended_m[:, -2:-1]], axis=1)
    times_s = step_s * np.arange(len(places_m))
    courses_m, facings_rad = np.stack(places_m, axis=1), np.stack(headings_rad, axis=1)  # (walker, step, ...)
    walkers = []
    for person, pace, course_m, facing_rad in zip(people, paces, courses_m, facings_rad, strict=True):
        if pace:
            place_m, heading_rad = CubicSpline(times_s, course_m), CubicSpline(times_s, facing_rad)
            walk = Walk(place_m, heading_rad, speed_m_per_s, duration_s, pace)
            sway_m = 0.0 if pace is np.ones_like else person.sway_m
            person = replace(person, facing_rad=facing_rad[0], arms=("down", "down"), sway_m=sway_m, walk=walk)
        walkers.append(person)
    return walkers


def _pace(person: Person, crowd: Crowd, duration_s: float) -> Callable[[np.ndarray], np.ndarray] | None:
    """The share of the full speed at each time, or None for someone who stays in one place."""
    rng = np.random.default_rng([person.seed, 3])
    if person.seat_m or rng.random() < crowd.standing_share:
        return None
    if rng.random() >= crowd.stopping_share:
        return np.ones_like
    spans_s = rng.uniform((GO_S[0], STOP_S[0]), (GO_S[1], STOP_S[1]), (int(duration_s) + 4, 2)) + BRAKING_S
    changes_s = spans_s.cumsum() - rng.uniform(0, spans_s[0].sum())  # a stop, a start, a stop and so on
    signs = np.resize([-1, 1], len(changes_s))
    return lambda times_s: (
        1 + np.sin(np.pi / 2 * np.clip((times_s[:, None] - changes_s) / BRAKING_S, 0, 1)) ** 2 @ signs
    )


def _start_headings_rad(room: Room, crowd: Crowd, places_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(walker,): the first of some random headings that leaves space to turn, or else the best of them."""
    headings_rad = rng.uniform(-np.pi, np.pi, (len(places_m), START_HEADINGS))
    courses_m = _courses_m(places_m[:, None], headings_rad[..., None], np.ones(LOOK_AHEAD_STEPS // 2))
    return headings_rad[np.arange(len(places_m)), _trespass_m(room, crowd, courses_m).sum(axis=-1).argmin(axis=1)]


def _midway(turns_rad: np.ndarray) -> np.ndarray:
    """How far each plan has turned by the middle of each step."""
    return turns_rad.cumsum(axis=-1) - turns_rad / 2


def _courses_m(starts_m: np.ndarray, headings_rad: np.ndarray, strides: np.ndarray) -> np.ndarray:
    """The places (..., step, 2) reached from `starts_m` (..., 2) by `strides` along `headings_rad` (..., step)."""
    steps_m = STEP_M * strides[..., None] * np.stack([np.cos(headings_rad), np.sin(headings_rad)], axis=-1)
    return starts_m[..., None, :] + steps_m.cumsum(axis=-2)


def _trespass_m(room: Room, crowd: Crowd, places_m: np.ndarray) -> np.ndarray:
    """How far places (..., 2) lie outside the area where people may stand."""
    range_m, azimuth = length(places_m), np.arctan2(places_m[..., 1], places_m[..., 0])
    aside_m = range_m * (np.abs(azimuth) - np.radians(crowd.azimuth_deg))
    unseen_m = np.max([crowd.range_m[0] - range_m, range_m - crowd.range_m[1], aside_m], axis=0)
    return ROOM_WEIGHT * np.maximum(-room.clearance_m(places_m), 0) + np.maximum(unseen_m, 0)
