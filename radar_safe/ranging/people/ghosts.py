"""Which bodies are people, and which are ghosts of them.

A ghost's path is longer than its person's, so bodies are judged from the nearest outward. Each person accepted
explains some strength at other places, and a body is a person when it has more than all that is explained there.
Strength is power with range and the antenna pattern taken out. It is compared only within the frame, because the gain
differs between rigs. The levels in dB were set on two separate simulators; docs/results/people.md has the scores.
"""

from functools import cache

import numpy as np

from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.bodies import Bodies, place_m
from radar_safe.ranging.people.mirrors import LEAST_IMAGE_ASIDE_M, Bounces, depth_behind_m
from radar_safe.ranging.people.paths import Paths

HALF_POWER_DEG = 50.0  # of one antenna, in azimuth
WALL_ERROR_M = 0.1  # a torso is at least this far from a wall, so the wall may be twice as far out of place
AT_WALL_M = 0.15  # nearer to a wall than this, the wall's own echoes are in the same cells
SHADOW_M = 0.2  # half a body's width
PENUMBRA_M = 0.4  # as far to the side as a body's arms and diffraction dim the clutter behind it
BEHIND_M = 0.3  # less than this farther away is beside a body, not behind it
FLOOR_BOUNCE_M, FLOOR_BOUNCE_ASIDE_M = 2.0, 0.15  # how far behind and beside a body its floor and ceiling bounces lie
LIMB_M = 0.8  # an arm's length
DOUBLE_BOUNCE_M = 0.5  # from this near, a second trip by way of the board is as strong as the first, at the most
DOUBLE_BOUNCE_DEPTH_M = 0.3  # a body's depth, and the board's range bias, which counts only once
PARTNER_M = 0.7  # how near to a person the mirror image of a ghost falls, with a wall that bounces have shown

# In dB over the strength of a typical person. Pose moves a body's summed power by about 3 dB rms.
TYPICAL_SPAN_DB = 10.0  # the bodies within this of the strongest say what is typical
OUTLIER_DB = 6.0  # the strongest counts as at most this far over the second: it may be a thing of metal
WEAKEST_DB = -16.5  # under this lie the ghosts that no rule places, such as those of two bounces
SHADOW_DB = -8.0  # a real body there would be 40 dB down, but the shadow's edge is not known well
AT_WALL_DB = 6.0
MIRRORED_DB, BEYOND_DB = 3.0, -5.0  # behind a wall that bounces have shown: opposite a person, or anywhere
STRONGEST_DB = 3.0  # a stronger body owes it to one glint, which its limbs and bounces do not share
# In dB over the body that causes them.
FLOOR_BOUNCE_DB, LIMB_DB, IMAGE_DB = -6.0, -8.0, 6.0
# In dB over the one-way bounce that shows them. They are at most as strong, but part of the bounce may be hidden.
TWO_WAY_DB, TWIN_DB = 7.0, 3.0


def find_ghosts(bodies: Bodies, options: RangeOptions, paths: Paths | None = None) -> np.ndarray:
    """`(body,)` bool. `paths` are the frame's, bounces included; they serve where the map has no wall."""
    if np.isnan(bodies.sine).any():
        return _pooled_ghosts(bodies)
    place = place_m(bodies.range_m - options.range_offset_m, bodies.sine)
    depth_m = depth_behind_m(place, options.walls_m)
    inside, unmapped = depth_m < WALL_ERROR_M, np.isinf(depth_m)
    if not inside.any():
        return ~inside
    loss = _loss(bodies)
    strength, added = bodies.power * loss, bodies.added_power * loss

    # Rows are the body that is judged, and columns the body that may explain it.
    behind_m = bodies.range_m[:, None] - bodies.range_m
    aside_m = abs(np.angle(place[:, None] / place)) * bodies.range_m
    shadow_m = np.where(behind_m > BEHIND_M, aside_m, np.inf)
    in_view = inside & ~((shadow_m < PENUMBRA_M) & inside & (added > _ratio(TYPICAL_SPAN_DB) * added[:, None])).any(axis=1)
    typical = _typical(strength[in_view], added[in_view])
    source = np.minimum(added, typical * _ratio(STRONGEST_DB))
    at_wall = depth_m > -AT_WALL_M
    shadow = typical * _ratio(SHADOW_DB) * np.exp(-((shadow_m / SHADOW_M) ** 2))
    shadow += typical * _ratio(AT_WALL_DB) * (at_wall[:, None] & (shadow_m < PENUMBRA_M))
    # The array measures y over range, so a bounce off the floor or the ceiling lies between its body's azimuth and y.
    floor = np.exp(-((np.minimum(aside_m, abs(place.imag[:, None] - place.imag)) / FLOOR_BOUNCE_ASIDE_M) ** 2))
    floor *= (behind_m > BEHIND_M) & (behind_m < FLOOR_BOUNCE_M)
    explains = shadow + source * _ratio(FLOOR_BOUNCE_DB) * floor
    explains += _double_bounce(bodies) * (shadow_m < SHADOW_M) * loss[:, None]
    limb = np.exp(-((abs(place[:, None] - place) / LIMB_M) ** 4)) * (inside & (added > added[:, None]))
    least = typical * _ratio(WEAKEST_DB) + _ratio(LIMB_DB) * (source * limb).max(axis=1)
    bounces = None if paths is None else Bounces.among(paths, bodies)

    @cache
    def explained_by(person: int) -> np.ndarray:
        if bounces is None:
            return explains[:, person]
        image = np.minimum(_ratio(TWO_WAY_DB) * bounces.between(person) * loss, _ratio(IMAGE_DB) * strength[person])
        twin = _ratio(TWIN_DB) * bounces.twins(person) * loss
        return explains[:, person] + (image * unmapped + twin) * (aside_m[:, person] > LEAST_IMAGE_ASIDE_M)

    def judge(least: np.ndarray) -> np.ndarray:
        people, explained, shaded = np.zeros(len(bodies), bool), np.zeros(len(bodies)), at_wall.copy()
        for body in np.argsort(bodies.range_m):
            if inside[body] and (added if shaded[body] else strength)[body] > least[body] + explained[body]:
                people[body] = True
                explained = np.maximum(explained, explained_by(body))
                shaded |= shadow_m[:, body] < PENUMBRA_M
        return people

    people = judge(least)
    if bounces is not None and unmapped[people].any():
        people = judge(least + typical * unmapped * _beyond_mirrors(bounces, people))
    return ~people


def _pooled_ghosts(bodies: Bodies) -> np.ndarray:
    """Without directions, only the double bounce has a place that is known."""
    return bodies.power < _double_bounce(bodies).max(axis=1, initial=0)


def _double_bounce(bodies: Bodies) -> np.ndarray:
    """`(body, cause)`: the most power that two or three trips between the board and a body can put on another."""
    trips = np.clip(np.rint(bodies.range_m[:, None] / bodies.range_m), 2, 3)
    there = abs(bodies.range_m[:, None] - trips * bodies.range_m) < DOUBLE_BOUNCE_DEPTH_M * (trips - 1)
    return there * bodies.power * np.minimum(DOUBLE_BOUNCE_M / bodies.range_m, 1) ** (4 * (trips - 1))


def _beyond_mirrors(bounces: Bounces, people: np.ndarray) -> np.ndarray:
    """`(body,)`: the share of a typical strength that the walls shown by the bounces of `people` explain."""
    point, normal = bounces.mirrors(np.flatnonzero(people))
    place = place_m(bounces.bodies.range_m, bounces.bodies.sine)
    seen = (place[:, None] - point) / normal  # (body, wall): the real part is behind the wall, the other along it
    beyond = seen.real > WALL_ERROR_M + 0.05 * abs(seen.imag)  # the normal is unsure by about 3 degrees
    mirrored = place[:, None] - 2 * seen.real * normal
    partnered = (abs(mirrored[..., None] - place[people]) < PARTNER_M).any(axis=-1)
    return (beyond * _ratio(np.where(partnered, MIRRORED_DB, BEYOND_DB))).max(axis=1, initial=0)


def _loss(bodies: Bodies) -> np.ndarray:
    """The radar equation's loss with range, and that of both antennas' patterns."""
    return bodies.range_m**4 * _ratio(2 * 3 * (np.degrees(np.arcsin(bodies.sine)) / HALF_POWER_DEG) ** 2)


def _typical(strength: np.ndarray, added: np.ndarray) -> float:
    """The median of the strongest bodies, leaving out those that are mostly changed clutter."""
    clear = added > strength / 2
    strong = added[clear] if clear.any() else added
    top = min(strong.max(), _ratio(OUTLIER_DB) * np.sort(strong)[-2:][0])
    return float(np.median(strong[strong >= top / _ratio(TYPICAL_SPAN_DB)]))


def _ratio(level_db: float | np.ndarray) -> np.ndarray:
    return np.power(10.0, np.divide(level_db, 10))
