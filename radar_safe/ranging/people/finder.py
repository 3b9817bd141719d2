"""From frames to people. `survey` is the whole path to the decision, and `find_people` ranges those whom it accepts."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from radar_safe.dsp.windows import hann
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.bodies import CLOSEST_M, Bodies, body_scale, group_bodies
from radar_safe.ranging.people.contrast import Contrast, subtract_room
from radar_safe.ranging.people.echoes import Echoes, find_echoes
from radar_safe.ranging.people.evidence import COLUMNS, REASONS, gather_evidence
from radar_safe.ranging.people.model import Network, probability, read_model
from radar_safe.ranging.people.notices import warn_of_doubts
from radar_safe.ranging.people.restless import restless_power
from radar_safe.ranging.people.torso import at_tones, measure_outlines, place_torsos
from radar_safe.ranging.source import FrameSource

# The confidence from which a body is listed. The less is known, the less sure even a true person's is. Each is about
# the highest at which simulated rooms lose few people.
LEAST_WITHOUT_ANGLES, LEAST_WITHOUT_WALL, LEAST_CONFIDENCE = 0.1, 0.3, 0.6
LEAST_TRACKED_CONFIDENCE = 0.05  # a track may pass through such a body, but none starts from it


@dataclass(frozen=True)
class Survey:
    """All the bodies of one frame, whether they are people or not."""

    contrast: Contrast
    echoes: Echoes
    bodies: Bodies
    evidence: np.ndarray  # (body, column)


def survey(source: FrameSource, index: int, options: RangeOptions) -> Survey:
    contrast = subtract_room(source, index, options)
    echoes = find_echoes(contrast)
    bodies = group_bodies(echoes.found, echoes.alive)
    restless = restless_power(bodies, options.background, options.calibration)
    evidence = gather_evidence(contrast, echoes, bodies, restless, options.walls_m, options.range_offset_m)
    return Survey(contrast, echoes, bodies, evidence)


def find_people(source: FrameSource, index: int, options: RangeOptions) -> pd.DataFrame:
    """One row for each person, nearest first: the columns of plain `range`, a velocity if asked, and a confidence."""
    model = read_model(options.people_weights)
    seen = survey(source, index, options)
    confidence = probability(model.decision(seen.evidence)[:, 0])
    listed = is_listed(confidence, seen.evidence)
    warn_of_doubts(seen.contrast, seen.echoes, seen.bodies, seen.evidence, listed, options)
    kept = confidence > LEAST_TRACKED_CONFIDENCE if options.track else listed
    rows = _rows(seen.contrast, seen.bodies.take(kept), confidence[kept], listed[kept], model.torso, options)
    if not options.rejected:
        return rows
    bodies = {
        "frame": source.frame(index).index,
        "range_m": seen.bodies.range_m,
        "azimuth_deg": np.degrees(np.arcsin(seen.bodies.sine)),
        **({"velocity_m_per_s": seen.bodies.velocity_m_per_s} if options.moving else {}),
        "confidence": confidence,
        "reason": _reasons(seen.evidence, model.decision),
    }
    return pd.concat([rows, pd.DataFrame(bodies)[~listed]], ignore_index=True)


def is_listed(confidence: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    has_angles, has_wall = (evidence[:, COLUMNS.index(name)] > 0 for name in ("has_angles", "has_wall"))
    return confidence > np.select([has_wall, has_angles], [LEAST_CONFIDENCE, LEAST_WITHOUT_WALL], LEAST_WITHOUT_ANGLES)


def _reasons(evidence: np.ndarray, decision: Network) -> np.ndarray:
    """`(body,)`: the evidence that would help each body most if it were a usual person's."""
    is_replaced = np.array([np.isin(COLUMNS, names) for names in REASONS.values()])  # (reason, column)
    log_odds = decision(np.where(is_replaced, decision.usual, evidence[:, None]))[..., 0]
    return np.array(list(REASONS))[log_odds.argmax(axis=1)]


def _rows(
    contrast: Contrast,
    people: Bodies,
    confidence: np.ndarray,
    listed: np.ndarray,
    torso: Network,
    options: RangeOptions,
) -> pd.DataFrame:
    """`--method` is slow, so it ranges only the `listed`, and not the doubtful bodies that a track may use."""
    frame = contrast.detector.matched.frame.still
    waveform = frame.waveform
    range_m = std_m = power = np.empty(0)
    if len(people):
        outlines = measure_outlines(contrast, people)
        (range_m, std_m), power = place_torsos(outlines, torso), outlines.power
        range_m[listed] = at_tones(range_m[listed], people.range_m[listed], outlines.signals[listed], waveform, options)
    sample_noise = people.noise * len(contrast.detector.row) / np.sum(hann(waveform.samples) ** 2)
    columns = {
        "frame": np.full(len(people), frame.index),
        "time_s": np.full(len(people), frame.time_s),
        "range_m": range_m,
        "beat_hz": range_m / waveform.max_range_m * waveform.sample_rate_hz,
        "power_db": 10 * np.log10(power),
        "snr_db": 10 * np.log10(power / sample_noise),
        "range_std_m": std_m,
        "azimuth_deg": np.degrees(np.arcsin(people.sine)),
        **({"velocity_m_per_s": people.velocity_m_per_s} if options.moving else {}),
        "confidence": confidence,
    }
    kept = np.flatnonzero(_is_distinct(replace(people, range_m=range_m), confidence))
    kept = kept[np.argsort(range_m[kept])]
    return pd.DataFrame({name: column[kept] for name, column in columns.items()})


def _is_distinct(torsos: Bodies, confidence: np.ndarray) -> np.ndarray:
    """Which have a range, and no surer one at the same torso: a body's far ends can pass for two bodies."""
    is_same = abs(torsos.place_m[:, None] - torsos.place_m) < CLOSEST_M * body_scale(torsos.sine)
    rank = np.argsort(np.argsort(-confidence, kind="stable"))
    return np.isfinite(torsos.range_m) & ~(is_same & (rank < rank[:, None])).any(axis=1)
