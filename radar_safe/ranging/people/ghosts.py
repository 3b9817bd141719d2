"""Which bodies are people, and which are ghosts of them.

A ghost's path is longer than its person's, so bodies are judged from the nearest outward. Each person accepted
explains some strength at other places, and a body is a person when it has more than all that is explained there.
Strength is power with range and the antenna pattern taken out. It is compared only within the frame, because the gain
differs between rigs. The levels in dB were set on separate simulators; docs/results/people.md has the scores.
"""

import numpy as np

from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.bodies import Bodies, place_m
from radar_safe.ranging.people.mirrors import LEAST_IMAGE_ASIDE_M, Bounces, depth_behind_m, wall_planes
from radar_safe.ranging.people.paths import Paths

HALF_POWER_DEG = 50.0  # of one antenna, in azimuth. No more loss is made up beyond it, where little but ghosts lies.
WALL_ERROR_M = 0.1  # a torso is at least this far from a wall, so the wall may be twice as far out of place
AT_WALL_M = 0.15  # nearer to a wall than this, the wall's own echoes are in the same cells
SHADOW_M = 0.2  # half a body's width
PENUMBRA_M = 0.35  # as far to the side as a body's arms and diffraction dim the clutter behind it
EDGE_M = 0.12  # the least half-width, seen side-on. From here to the penumbra's end lies the edge, which bends clutter.
BENT_SHARE = 0.95  # of a body's added power; a person nearly always has more than the rest in cells with little clutter
BEHIND_M = 0.3  # less than this farther away is beside a body, not behind it
FLOOR_BOUNCE_M, FLOOR_BOUNCE_ASIDE_M = 2.0, 0.15  # how far behind and beside a body its floor and ceiling bounces lie
LAST_BOUNCE_M = 2.5  # in simulated rooms, a walker's bounces in their own direction end this far behind them
WALKING_M_PER_S = 0.3  # the edge of a passing shadow gives clutter about half of this
LIMB_M = 0.8  # an arm's length
DOUBLE_BOUNCE_M = 0.5  # from this near, a second trip by way of the board is as strong as the first, at the most
DOUBLE_BOUNCE_DEPTH_M = 0.3  # a body's depth, and the board's range bias, which counts only once
NORMAL_ERROR_RAD = 0.05  # of a wall that bounces have shown
PARTNER_M = 0.7  # how near to a person the mirror image of a ghost falls, with such a wall

# In dB over the strength of a typical person. Pose moves a body's summed power by about 3 dB rms.
TYPICAL_SPAN_DB = 10.0  # the bodies within this of the strongest say what is typical
OUTLIER_DB = 6.0  # the strongest counts as at most this far over the second: it may be a thing of metal
WEAKEST_DB = -16.5  # under this lie the ghosts that no rule places, such as those of two bounces
SHADOW_DB = -9.0  # a real body there would be 40 dB down, but the shadow's edge is not known well
AT_WALL_DB = -4.0  # a wall's echoes change with any shadow that falls on them or on their mirror images
SHADED_WALL_DB = 20.0  # and in a shadow that is seen, a corner's echo can change by this much
MIRRORED_DB, BEYOND_DB = 3.0, -5.0  # behind a wall that bounces have shown: opposite a person, or anywhere
STRONGEST_DB = 3.0  # a stronger body owes it to one glint, which its limbs and bounces do not share
# In dB over the body that causes them.
FLOOR_BOUNCE_DB, LIMB_DB, IMAGE_DB = -8.0, -8.0, 6.0
# In dB over the one-way bounce that shows them. They are at most as strong, but part of the bounce may be hidden.
TWO_WAY_DB, TWIN_DB = 7.0, 3.0


def find_ghosts(
    bodies: Bodies,
    options: RangeOptions,
    paths: Paths | None = None,
    bent_power: np.ndarray | float = 0.0,
    velocity_m_per_s: np.ndarray | float = 0.0,
) -> np.ndarray:
    """`(body,)` bool. `paths` are the frame's, bounces included; they serve where the map has no wall.

    `bent_power` `(body,)` is what the edge of someone in front could bend into each body's place from the clutter.
    `velocity_m_per_s` `(body,)` tells a half-hidden walker from a shadow.
    """
    if np.isnan(bodies.sine).any():  # without directions, only the double bounce has a place that is known
        return bodies.power < _double_bounce(bodies).max(axis=1)
    place = place_m(bodies.range_m - options.range_offset_m, bodies.sine)
    depth_m = depth_behind_m(place, options.walls_m)
    if not (depth_m < WALL_ERROR_M).any():
        return np.ones(len(bodies), bool)
    bounces = None if paths is None else Bounces.among(paths, bodies)
    scene = _Scene(bodies, place, depth_m, bounces, bent_power, np.abs(velocity_m_per_s) > WALKING_M_PER_S)
    people = scene.people(scene.least)
    if scene.unmapped[people].any():
        share = np.zeros(len(bodies))
        if options.walls_m is not None:  # a gap in a scanned wall may be a door, or only unseen
            share = _beyond_mirrors(place, people, *wall_planes(options.walls_m), anywhere_db=-np.inf)
        if bounces is not None:
            read = place_m(bodies.range_m, bodies.sine)
            share = np.maximum(share, _beyond_mirrors(read, people, *bounces.mirrors(people), anywhere_db=BEYOND_DB))
        people = scene.people(scene.least + scene.typical * scene.unmapped * share)
    return ~people


class _Scene:
    """How a frame's bodies stand to each other. In a matrix, rows are the body judged and columns its cause."""

    def __init__(
        self,
        bodies: Bodies,
        place: np.ndarray,
        depth_m: np.ndarray,
        bounces: Bounces | None,
        bent_power: np.ndarray | float,
        walks: np.ndarray,
    ) -> None:
        self.bodies, self.place, self.bounces = bodies, place, bounces
        self.inside, self.at_wall, self.unmapped = depth_m < WALL_ERROR_M, depth_m > -AT_WALL_M, np.isinf(depth_m)
        pattern_db = 2 * 3 * np.minimum(abs(np.degrees(np.arcsin(bodies.sine))) / HALF_POWER_DEG, 1) ** 2  # both ways
        self.loss = bodies.range_m**4 * _ratio(pattern_db)
        self.strength, self.added = bodies.power * self.loss, bodies.added_power * self.loss
        self.behind_m = bodies.range_m[:, None] - bodies.range_m
        self.aside_m = abs(np.angle(place[:, None] / place)) * bodies.range_m  # from the line of sight, at the cause
        self.shadow_m = np.where(self.behind_m > BEHIND_M, self.aside_m, np.inf)
        at_edge = (self.shadow_m > EDGE_M) & (self.shadow_m < PENUMBRA_M)
        self.bent = at_edge & (bent_power > BENT_SHARE * bodies.added_power)[:, None]
        # A shadow leaves the negative of clutter, which stands still. What walks there, past the bounces, is no shadow.
        self.may_be_shadow = ~(np.reshape(walks, (-1, 1)) & (self.behind_m > LAST_BOUNCE_M))
        self.typical = self._typical()
        self.source = np.minimum(self.added, self.typical * _ratio(STRONGEST_DB))  # of limbs and floor bounces
        self.least = self.typical * _ratio(np.where(self.at_wall, AT_WALL_DB, WEAKEST_DB)) + self._limbs()
        self.explains = self._in_line()

    def people(self, least: np.ndarray) -> np.ndarray:
        """`(body,)` bool: those stronger than `least` and what nearer people explain, together."""
        people, explained, shaded = np.zeros(len(least), bool), np.zeros(len(least)), self.at_wall.copy()
        for body in np.argsort(self.bodies.range_m):
            own = self.added[body] if shaded[body] else self.strength[body]
            bent = self.bent[body, people].any()
            if self.inside[body] and not bent and own > least[body] + explained[body]:
                people[body] = True
                explained = np.maximum(explained, self.explains[:, body] + self._by_walls(body))
                shaded |= self.shadow_m[:, body] < PENUMBRA_M
        return people

    def _typical(self) -> float:
        """The median of the strongest bodies, without changed clutter and what stands behind a far stronger one."""
        far_stronger = self.inside & (self.added > _ratio(TYPICAL_SPAN_DB) * self.added[:, None])
        in_view = self.inside & ~(far_stronger & (self.shadow_m < PENUMBRA_M)).any(axis=1)
        clear = in_view & (self.added > self.strength / 2) & ~(self.inside & self.bent).any(axis=1)
        added = np.sort(self.added[clear if clear.any() else in_view])
        top = min(added[-1], _ratio(OUTLIER_DB) * added[-2:][0])
        return float(np.median(added[added >= top / _ratio(TYPICAL_SPAN_DB)]))

    def _limbs(self) -> np.ndarray:
        """`(body,)`: what an outstretched limb of a stronger body can put there, whether that is nearer or not."""
        reach = np.exp(-((abs(self.place[:, None] - self.place) / LIMB_M) ** 4))
        stronger = self.inside & (self.added > self.added[:, None])
        return _ratio(LIMB_DB) * (self.source * reach * stronger).max(axis=1)

    def _in_line(self) -> np.ndarray:
        """`(body, cause)`: what a person explains in their own direction."""
        shadow = _ratio(SHADOW_DB) * np.exp(-((self.shadow_m / SHADOW_M) ** 2)) * self.may_be_shadow
        shadow += _ratio(SHADED_WALL_DB) * (self.at_wall[:, None] & (self.shadow_m < PENUMBRA_M))
        # The array measures y over range, so a floor or ceiling bounce lies between its body's azimuth and its y.
        aside_m = np.minimum(self.aside_m, abs(self.place.imag[:, None] - self.place.imag))
        close_behind = (self.behind_m > BEHIND_M) & (self.behind_m < FLOOR_BOUNCE_M)
        floor = _ratio(FLOOR_BOUNCE_DB) * np.exp(-((aside_m / FLOOR_BOUNCE_ASIDE_M) ** 2)) * close_behind
        double = _double_bounce(self.bodies) * (self.shadow_m < SHADOW_M)
        return self.typical * shadow + self.source * floor + self.loss[:, None] * double

    def _by_walls(self, person: int) -> np.ndarray:
        """`(body,)`: the images and one-way bounces of a person that the frame's other paths bear out."""
        if self.bounces is None:
            return np.zeros(len(self.bodies))
        image = _ratio(TWO_WAY_DB) * self.bounces.between(person) * self.loss
        image = np.minimum(image, _ratio(IMAGE_DB) * self.strength[person]) * self.unmapped
        twin = _ratio(TWIN_DB) * self.bounces.twins(person) * self.loss
        return twin + image * (self.aside_m[:, person] > LEAST_IMAGE_ASIDE_M)


def _double_bounce(bodies: Bodies) -> np.ndarray:
    """`(body, cause)`: the most power that two or three trips between the board and a body can put on another."""
    trips = np.clip(np.rint(bodies.range_m[:, None] / bodies.range_m), 2, 3)
    there = abs(bodies.range_m[:, None] - trips * bodies.range_m) < DOUBLE_BOUNCE_DEPTH_M * (trips - 1)
    return there * bodies.power * np.minimum(DOUBLE_BOUNCE_M / bodies.range_m, 1) ** (4 * (trips - 1))


def _beyond_mirrors(
    place: np.ndarray, people: np.ndarray, point: np.ndarray, normal: np.ndarray, anywhere_db: float
) -> np.ndarray:
    """`(body,)`: the share of a typical strength that endless walls, each a point and an outward normal, explain."""
    seen = (place[:, None] - point) / normal  # (body, wall): the real part is behind the wall, the other along it
    beyond = seen.real > WALL_ERROR_M + NORMAL_ERROR_RAD * abs(seen.imag)
    mirrored = place[:, None] - 2 * seen.real * normal
    partnered = (abs(mirrored[..., None] - place[people]) < PARTNER_M).any(axis=-1)
    return (beyond * _ratio(np.where(partnered, MIRRORED_DB, anywhere_db))).max(axis=1, initial=0)


def _ratio(level_db: float | np.ndarray) -> np.ndarray:
    return np.power(10.0, np.divide(level_db, 10))
