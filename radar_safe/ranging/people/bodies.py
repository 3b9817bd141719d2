"""From direct echoes to bodies."""

from dataclasses import dataclass

import numpy as np

from radar_safe.ranging.people.paths import Paths
from radar_safe.ranging.people.shadows import added_power

SPREAD_M = 0.2  # the rms distance of a body's echoes from its middle
CORE_M = 0.35  # the echoes this near the middle give the body's place and power
# How far from the middle a body's echoes lie: any, and those under half as dense, such as a hand or a foot.
REACH_M = (0.5, 0.68)
LEAST_REACH_BINS = 3.0  # with a coarse chirp, one echo fills the window's whole main lobe
POOLED_REACH_M = (0.25, 0.45)  # by range alone, where a wider reach would swallow the neighbours


@dataclass(frozen=True)
class Bodies:
    """What may be people. Every field is `(body,)`; powers are in squared ADC counts of one channel."""

    range_m: np.ndarray  # as the radar reads it, before any range offset
    sine: np.ndarray  # of azimuth; NaN for pooled power
    power: np.ndarray  # summed over the body's cells, which fluctuates far less than its strongest echo does
    added_power: np.ndarray  # the part of that which no dimming or delay of the empty room's echoes can give
    noise: np.ndarray  # in the beam and cell of its strongest echo

    def __len__(self) -> int:
        return len(self.range_m)

    def take(self, index: np.ndarray) -> "Bodies":
        return Bodies(*(values[index] for values in vars(self).values()))


def place_m(range_m: np.ndarray, sine: np.ndarray) -> np.ndarray:
    """Places on the floor as complex numbers, x + jy. Without an azimuth they lie straight ahead."""
    sine = np.nan_to_num(sine)
    return range_m * (np.sqrt(1 - sine**2) + 1j * sine)


def group_bodies(paths: Paths, range_bin_m: float, clutter: np.ndarray | None = None) -> Bodies:
    """The direct `paths`, gathered where they lie densest. `clutter` `(path,)` is the empty room's amplitude."""
    echoes = paths.take(paths.direct)
    room = np.zeros(len(echoes.cell)) if clutter is None else clutter[paths.direct]
    power, azimuth_rad = echoes.power, np.arcsin(echoes.arrival)
    added = added_power(echoes.amplitude, room)
    weight = np.sqrt(np.sqrt(power) * np.sqrt(added)) + 1e-30  # an amplitude, so that no one glint rules
    along_m = (echoes.range_m[:, None] - echoes.range_m) / max(LEAST_REACH_BINS * range_bin_m / REACH_M[1], 1.0)
    across_m = (azimuth_rad[:, None] - azimuth_rad) * echoes.range_m
    apart_m = np.sqrt(along_m**2 + across_m**2)
    density = np.exp(-0.5 * (apart_m / SPREAD_M) ** 2) @ weight
    free, rows = np.ones(len(power), bool), []
    for middle in np.argsort(-density):
        if not free[middle]:
            continue
        core = free & (apart_m[middle] < CORE_M)
        free &= apart_m[middle] >= np.where(density < density[middle] / 2, REACH_M[1], REACH_M[0])
        share, strongest = weight * core / (weight @ core), np.argmax(power * core)
        range_m, sine = share @ echoes.range_m, share @ echoes.arrival
        rows.append((range_m, sine, power @ core, added @ core, echoes.noise[strongest]))
    return Bodies(*np.array(rows, float).reshape(-1, 5).T)


def group_pooled(peaks: Paths) -> Bodies:
    """Each body's strongest peak of pooled power."""
    power, kept = peaks.power, np.zeros(len(peaks.cell), bool)
    for peak in np.argsort(-power):
        reach_m = np.where(power[peak] < power / 4, POOLED_REACH_M[1], POOLED_REACH_M[0])
        kept[peak] = not (kept & (abs(peaks.range_m - peaks.range_m[peak]) < reach_m)).any()
    return Bodies(peaks.range_m, peaks.arrival, power, power, peaks.noise).take(kept)
