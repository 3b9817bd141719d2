"""Walls as mirrors: those of a map, and those that the bounces in a frame give away.

Places are complex numbers, x + jy, in metres. A body at distance d with its image at d' gives two one-way bounces at
the range (d + d') / 2. One leaves toward the body and arrives from the image, and the other goes the opposite way.
"""

from dataclasses import dataclass

import numpy as np

from radar_safe.dsp.spectra import wrap
from radar_safe.ranging.people.bodies import Bodies, place_m
from radar_safe.ranging.people.paths import Paths

NEAREST_WALL_M = 0.1  # an outline that passes nearer than this has the radar mounted on it
WALL_END_M = 0.3  # how far a wall is taken to run on past its ends, which closes the corners of a scanned room
SINE_ERROR = 0.015  # of a path's direction, from the search's steps and the calibration
HALF_WIDTH_M = 0.15  # how far to the side of a body's middle its glints lie
HALF_DEPTH_M = 0.2  # the same along range
OWN_ECHOES_M = 0.55  # how far behind a body's middle its feet and its floor bounce lie
LEAST_IMAGE_ASIDE_M = 0.5  # an image nearer to the body's own line of sight cannot be told from the body
TWIN_BEHIND_M = 0.35  # a bounce less far behind its body has the body's own echoes in its cells
TWIN_RANGE_M, TWIN_SINE = 0.1, 0.02  # how well the two ways round one bounce agree
WEAKEST_BOUNCE = 10 ** (-22 / 10)  # of a body's power: plasterboard met head-on, where the antennas are weak too
SAME_NORMAL_RAD, SAME_PLANE_M = 0.2, 0.3  # how well the walls that two people's bounces show must agree


def depth_behind_m(place: np.ndarray, walls_m: np.ndarray | None) -> np.ndarray:
    """How far each place lies behind a wall that its line of sight meets; negative in front, and -inf if none."""
    start, end = (np.zeros((0, 2, 2)) if walls_m is None else walls_m).transpose(1, 0, 2) @ np.array([1, 1j])
    length_m, along = abs(end - start), np.exp(1j * np.angle(end - start))
    start, seen = start / along, place[:, None] / along  # now each wall runs along the real axis
    facing = (start.imag * seen.imag > 0) & (abs(start.imag) > NEAREST_WALL_M) & (length_m > 0)
    crossing_m = seen.real * start.imag / np.where(facing, seen.imag, 1) - start.real
    met = facing & (crossing_m > -WALL_END_M) & (crossing_m < length_m + WALL_END_M)
    return np.where(met, abs(seen.imag) - abs(start.imag), -np.inf).max(axis=1, initial=-np.inf)


def wall_planes(walls_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each wall's point nearest to the radar, were it endless, and its normal away from the radar."""
    start, end = walls_m.transpose(1, 0, 2) @ np.array([1, 1j])
    along = np.exp(1j * np.angle(end - start))
    point = 1j * along * (start / along).imag
    point = point[(abs(point) > NEAREST_WALL_M) & (end != start)]
    return point, point / abs(point)


def departure_gap(one: np.ndarray, other: np.ndarray, period: float) -> np.ndarray:
    """How far apart two sines are for the transmitters, whose beam repeats."""
    return abs(wrap((one - other) / period)) * period if np.isfinite(period) else np.zeros(np.shape(one - other))


@dataclass(frozen=True)
class Bounces:
    """A frame's paths, and which bodies' directions they share."""

    paths: Paths
    bodies: Bodies
    leaves: np.ndarray  # (path, body) bool: whether it may have left toward the body
    arrives: np.ndarray  # (path, body) bool: whether it came from the body's direction

    @classmethod
    def among(cls, paths: Paths, bodies: Bodies) -> "Bounces":
        tolerance = SINE_ERROR + HALF_WIDTH_M / bodies.range_m
        leaves = departure_gap(paths.departure[:, None], bodies.sine, paths.departure_period) < tolerance
        return cls(paths, bodies, leaves, abs(paths.arrival[:, None] - bodies.sine) < tolerance)

    def between(self, body: int) -> np.ndarray:
        """`(other body,)`: the power of the one-way bounces that would make each other body this one's image."""
        range_m, power = self.bodies.range_m, self.paths.power
        halfway = abs(self.paths.range_m[:, None] - (range_m[body] + range_m) / 2) < HALF_DEPTH_M
        # A bounce can pass for a direct echo, but halfway to a near neighbour lie the two bodies' own echoes.
        halfway &= ~self.paths.direct[:, None] | (range_m > range_m[body] + 2 * OWN_ECHOES_M)
        out = (power * self.leaves[:, body]) @ (self.arrives & halfway)
        back = (power * self.arrives[:, body]) @ (self.leaves & halfway)
        return np.minimum(out, back)

    def twins(self, body: int) -> np.ndarray:
        """`(other body,)`: the power of the opposite way round, if the other is a one-way bounce off this body.

        Such a bounce passes for a direct echo when its two directions are a period of the transmitters' beam apart.
        One way round then seems to stand behind the body, and the other in the direction of its image.
        """
        paths, range_m, sine = self.paths, self.bodies.range_m, self.bodies.sine
        if np.isinf(paths.departure_period):
            return np.zeros(len(sine))
        aliased = departure_gap(sine, sine[body], paths.departure_period) < 2 * SINE_ERROR
        in_line = abs(sine - sine[body]) < paths.departure_period / 2
        behind = paths.range_m > range_m[body] + TWIN_BEHIND_M
        level = behind[:, None] & (abs(paths.range_m[:, None] - range_m) < HALF_DEPTH_M)
        back = (paths.power * self.arrives[:, body]) @ (self.leaves & level)
        out = (paths.power * self.leaves[:, body] * ~self.arrives[:, body]) @ level
        unpaired = np.maximum(out - (paths.power * self.arrives[:, body] * ~paths.direct) @ level, 0)
        return np.where(in_line, unpaired, back) * (aliased & (range_m > range_m[body] + TWIN_BEHIND_M))

    def mirrors(self, people: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A point and the outward normal of each wall on which the bounces of two of `people` `(body,)` agree.

        One person's word is not enough: a ghost taken for a person would put a wall through the middle of the room.
        """
        votes = [(person, image) for person in np.flatnonzero(people).tolist() for image in self._images(person)]
        voter, image = np.array([vote[0] for vote in votes], int), np.array([vote[1] for vote in votes], complex)
        body = place_m(self.bodies.range_m[voter], self.bodies.sine[voter])
        normal = np.exp(1j * np.angle(image - body))
        point = image * ((image + body) / 2 / normal).real / (image / normal).real  # where the bounce meets the wall
        turn_rad = np.angle(normal[:, None] / normal)
        offset_m = ((point[:, None] - point) / (normal * np.exp(0.5j * turn_rad))).real
        agree = (abs(turn_rad) < SAME_NORMAL_RAD) & (abs(offset_m) < SAME_PLANE_M)
        agree = agree[(agree & (voter[:, None] != voter)).any(axis=1)]
        return agree @ point / agree.sum(axis=1), np.exp(1j * np.angle(agree @ normal))

    def _images(self, body: int) -> list[complex]:
        """Where a body's images lie, by the one-way bounces that are seen both ways round."""
        paths, range_m, sine = self.paths, self.bodies.range_m[body], self.bodies.sine[body]
        aside = abs(paths.arrival - sine) * range_m > LEAST_IMAGE_ASIDE_M
        out = paths.take(~paths.direct & self.leaves[:, body] & aside & (paths.range_m > range_m))
        back = paths.take(~paths.direct & self.arrives[:, body])
        twin = abs(out.range_m[:, None] - back.range_m) < TWIN_RANGE_M
        twin &= departure_gap(out.arrival[:, None], back.departure, paths.departure_period) < TWIN_SINE
        image_m = 2 * out.range_m - range_m
        share = np.minimum(out.power, twin @ back.power) * (image_m / range_m) ** 2 / self.bodies.power[body]
        place, images = place_m(image_m, out.arrival), []
        while share.any():
            apart_m = abs(place - place[share.argmax()])
            weight = share * (apart_m < LEAST_IMAGE_ASIDE_M)
            if weight.sum() > WEAKEST_BOUNCE:
                images.append(weight @ place / weight.sum())
            share = share * (apart_m > 2 * LEAST_IMAGE_ASIDE_M)
        return images
