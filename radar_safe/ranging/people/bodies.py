"""From direct echoes to bodies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from radar_safe.ranging.detections.table import Detections

HALF_WIDTH_M = 0.2  # of a trunk; also the rms distance of a body's echoes from its middle
DEPTH_M = 0.35  # the echoes this near to a body's middle give its place and its power
REACH_M = 0.68  # from the middle to a hand or a foot
CLOSEST_M = 0.5  # two people's middles are at least this far apart
LEAST_REACH_BINS = 3  # with a coarse chirp, one echo fills the window's whole main lobe
IN_LINE_SCALE = 0.4  # of these sizes without angles; it parts simulated people who are 0.3 m apart in range
TORSO_M_PER_S = 0.25  # rms: how far the velocities of the trunk's own echoes lie from the body's median


@dataclass(frozen=True)
class Bodies:
    """What may be people. Every field but `parts` is `(body,)`."""

    range_m: np.ndarray  # as the radar reads it, before any range offset
    sine: np.ndarray  # of azimuth; NaN without angles
    velocity_m_per_s: np.ndarray  # the torso's
    noise: np.ndarray  # in the beam and cell of its strongest echo
    parts: np.ndarray  # (body, detection): 1 for the detections near its middle, and 0 for the others

    def __len__(self) -> int:
        return len(self.range_m)

    @cached_property
    def place_m(self) -> np.ndarray:
        return place_m(self.range_m, self.sine)

    def take(self, index: np.ndarray) -> "Bodies":
        kept = (self.range_m, self.sine, self.velocity_m_per_s, self.noise, self.parts)
        return Bodies(*(values[index] for values in kept))


def place_m(range_m: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """Places on the floor as complex numbers, x + jy. Without an azimuth they lie straight ahead."""
    sine = np.where(np.isnan(sine), 0, sine)
    return range_m * (np.sqrt(1 - sine**2) + 1j * sine)


def body_scale(sine: np.ndarray) -> float:
    """Without angles everyone stands in one line, where a body's full reach would swallow its neighbours."""
    return IN_LINE_SCALE if np.isnan(sine).any() else 1


def group_bodies(found: Detections, alive: np.ndarray) -> Bodies:
    """The direct detections, gathered where they lie densest. `alive` is the power of each that may be a person's."""
    weight = np.sqrt(np.sqrt(found.power * alive)) * found.direct  # an amplitude, so that no one glint rules
    parts = _gather(found, weight)
    if not len(parts):
        return Bodies(np.empty(0), np.empty(0), np.empty(0), np.empty(0), parts.astype(float))
    share = parts * weight / (parts @ weight)[:, None]
    range_m, sine = share @ found.range_m, share @ found.arrival
    near = parts | (abs(place_m(found.range_m, found.arrival) - place_m(range_m, sine)[:, None]) < DEPTH_M)
    velocity_m_per_s = _torso_velocities(found.velocity_m_per_s, near * weight)
    noise = found.noise[(parts * found.power).argmax(axis=1)]
    return Bodies(range_m, sine, velocity_m_per_s, noise, parts.astype(float))


def _gather(found: Detections, weight: np.ndarray) -> np.ndarray:
    """`(body, detection)` bool. A walker fills one place in many Doppler bins, so each place is taken once."""
    used = np.flatnonzero(weight)
    key = found.cell[used] + 1j * np.nan_to_num(found.arrival[used])
    _, first, place = np.unique(key, return_index=True, return_inverse=True)
    apart_m = _apart_m(found.take(used[first]))
    density = np.exp(-((apart_m / HALF_WIDTH_M) ** 2) / 2) @ np.bincount(place, weight[used])
    free, cores = np.ones(len(first), bool), []
    for middle in np.argsort(-density):
        if free[middle]:
            cores.append(free & (apart_m[middle] < DEPTH_M))
            free &= apart_m[middle] >= np.where(density < density[middle] / 2, REACH_M, CLOSEST_M)
    parts = np.zeros((len(cores), len(found)), bool)
    parts[:, used] = np.reshape(cores, (len(cores), len(first)))[:, place]
    return parts


def _apart_m(found: Detections) -> np.ndarray:
    """`(detection, detection)`."""
    range_m, azimuth_rad = found.range_m.astype(np.float32), np.arcsin(np.nan_to_num(found.arrival), dtype=np.float32)
    coarseness = LEAST_REACH_BINS * found.grid.waveform.range_bin_m / REACH_M
    along_m = (range_m[:, None] - range_m) / max(coarseness, body_scale(found.arrival))
    return np.sqrt(along_m**2 + ((azimuth_rad[:, None] - azimuth_rad) * range_m) ** 2)


def _torso_velocities(velocity_m_per_s: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Hands and feet swing about the torso's velocity, as much faster as slower, so the torso's is near the median.

    `weight` is `(body, detection)`.
    """
    order = np.argsort(velocity_m_per_s)
    up_to = np.cumsum(weight[:, order], axis=1)
    median_m_per_s = velocity_m_per_s[order][np.argmax(up_to >= up_to[:, -1:] / 2, axis=1)]
    trunk = weight * np.exp(-(((velocity_m_per_s - median_m_per_s[:, None]) / TORSO_M_PER_S) ** 2) / 2)
    return trunk @ velocity_m_per_s / trunk.sum(axis=1)
