"""One row per person: paths are gathered into bodies, ghosts are removed, and an estimator ranges each torso."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from radar_safe.dsp.windows import hann
from radar_safe.radar.frame import Frame
from radar_safe.ranging.background import Background
from radar_safe.ranging.beams import Beams, beams_of
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people import sway
from radar_safe.ranging.people.bodies import CORE_M, Bodies, group_bodies, group_pooled, place_m
from radar_safe.ranging.people.detection import detect_paths, detect_pooled
from radar_safe.ranging.people.ghosts import find_ghosts
from radar_safe.ranging.people.paths import Paths
from radar_safe.ranging.people.torso import fit_torsos
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import RadarSafeError, warn

FEWEST_ELEMENTS = 12  # a shorter row has too few separate beams to measure its noise across them
CLOSEST_TORSOS_M = 0.45  # two people stand at least a body's width apart


@dataclass(frozen=True)
class Candidates:
    """What is new and still in a frame, before ghosts are removed."""

    new: Frame  # calibrated, and without the background
    beams: Beams | None  # None where only pooled power can be had
    paths: Paths
    bodies: Bodies
    clutter: np.ndarray | None = None  # (path,): the empty room's amplitude along each path
    bent: np.ndarray | None = None  # (path,): the power that may be the empty room's, bent round someone's edge
    room: Frame | None = None  # the empty room, calibrated, where there are beams

    def bent_power(self, bodies: Bodies) -> np.ndarray:
        """`(body,)`: the sum of `bent` over the paths of each of `bodies`."""
        if self.bent is None:
            return np.zeros(len(bodies))
        apart_m = abs(place_m(bodies.range_m, bodies.sine)[:, None] - place_m(self.paths.range_m, self.paths.arrival))
        return (apart_m < CORE_M) @ self.bent


def find_people(source: FrameSource, index: int, options: RangeOptions) -> pd.DataFrame:
    """The people in a frame, at their torsos' ranges, with the columns of `range_frame`.

    Without a background, people are what sways between nearby frames. Azimuth is NaN without a calibration.
    """
    found = find_candidates(source, index, options)
    ghosts = find_ghosts(found.bodies, options, found.paths, found.bent_power(found.bodies))
    return people_rows(found, found.bodies.take(~ghosts), options)


def find_candidates(source: FrameSource, index: int, options: RangeOptions) -> Candidates:
    """The bodies that the background, or else the nearby frames, do not hold. It warns of what may go wrong."""
    frame, calibration = source.frame(index), options.calibration
    if not np.isfinite(frame.samples).all():
        raise RadarSafeError(f"frame {frame.index}", "holds NaN or infinite samples", "Leave it out")
    new, clutter = options.background.split(frame) if options.background else _swaying(source, index)
    swaying, beams = options.background is None, None
    if calibration is not None:
        new, clutter = calibration.apply(new), clutter and calibration.apply(clutter)
        beams = beams_of(new, calibration, FEWEST_ELEMENTS)
        if beams is None and calibration.gives_angles(frame.waveform):
            warn("Too few channels lie side by side to form beams; people are found by pooled power, without azimuth.")
    if beams is None:
        warn("Ghosts may remain: without azimuths, a person's echo by way of a wall cannot be told from a person.")
        peaks = detect_pooled(new, clutter, swaying=swaying)
        return Candidates(new, None, peaks, group_pooled(peaks))
    if options.walls_m is None:
        warn("Ghosts may remain: a person's echo by way of a wall can pass for a person. Give the walls with --room.")
    paths, along, bent = detect_paths(new, clutter, beams, swaying=swaying)
    bodies = group_bodies(paths, frame.waveform.range_bin_m, along)
    return Candidates(new, beams, paths, bodies, along, bent, None if swaying else clutter)


def people_rows(found: Candidates, people: Bodies, options: RangeOptions) -> pd.DataFrame:
    """The rows of `people`, who are some of the bodies in `found`, nearest first."""
    frame, waveform = found.new, found.new.waveform
    torsos = fit_torsos(frame, found.room, found.beams, people, options)
    people = replace(people, range_m=torsos.range_m)
    listed = np.flatnonzero(distinct(people) if found.beams else ~np.isnan(people.range_m))
    listed = listed[np.argsort(people.range_m[listed])]
    people = people.take(listed)
    sample_noise = people.noise * (len(found.beams.rows) if found.beams else 1) / np.sum(hann(waveform.samples) ** 2)
    return pd.DataFrame(
        {
            "frame": np.full(len(people), frame.index),
            "time_s": np.full(len(people), frame.time_s),
            "range_m": people.range_m,
            "beat_hz": people.range_m / waveform.max_range_m * waveform.sample_rate_hz,
            "power_db": 10 * np.log10(torsos.power[listed]),
            "snr_db": 10 * np.log10(torsos.power[listed] / sample_noise),
            "range_std_m": torsos.std_m[listed],
            "azimuth_deg": np.degrees(np.arcsin(people.sine)),
        }
    )


def _swaying(source: FrameSource, index: int) -> tuple[Frame, Frame | None]:
    """What has changed since the frames shortly before and after, and what those hold."""
    neighbours = [source.frame(other) for other in sway.neighbours(source, index)]
    cause, remedy = "Without a background, furniture cannot be told from people", "Record the empty room as one."
    if not neighbours:
        warn(f"{cause}, and a single frame shows no sway: furniture is listed too. {remedy}")
        return source.frame(index), None
    warn(f"{cause} who keep still: only what sways between frames is listed, a fan or a curtain too. {remedy}")
    return Background.from_frames(neighbours, "neighbours").split(source.frame(index), check_fit=False)


def distinct(people: Bodies) -> np.ndarray:
    """Which have a range, and no stronger one at the same torso: a body's far ends can pass for two bodies."""
    place = place_m(people.range_m, people.sine)
    same = abs(place[:, None] - place) < CLOSEST_TORSOS_M
    return ~np.isnan(people.range_m) & ~(same & (people.power > people.power[:, None])).any(axis=1)
