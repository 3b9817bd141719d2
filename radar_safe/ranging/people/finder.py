"""From frames to people. `survey` is the whole path to the decision, and `find_people` ranges those whom it accepts."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from radar_safe.dsp.spectra import to_db
from radar_safe.dsp.windows import hann
from radar_safe.ranging.columns import Columns, join_rows, take_rows
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.people.bodies import CLOSEST_M, IN_LINE_SCALE, Bodies, group_bodies, place_m
from radar_safe.ranging.people.contrast import Contrast, subtract_room
from radar_safe.ranging.people.echoes import Echoes, find_echoes
from radar_safe.ranging.people.evidence import COLUMNS, REASONS, gather_evidence
from radar_safe.ranging.people.model import Network, PeopleModel, probability, read_model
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


class _Decided(NamedTuple):
    """The little that is kept of a frame until `--method` has run."""

    people: Columns  # with the torso's range as the model gives it
    signals: list[np.ndarray]  # of those who are listed
    rejected: pd.DataFrame | None  # the other bodies at their middles, with the `reason` that counts most against each


def survey(source: FrameSource, index: int, options: RangeOptions) -> Survey:
    contrast = subtract_room(source, index, options)
    echoes = find_echoes(contrast)
    bodies = group_bodies(echoes.found, echoes.alive)
    restless = restless_power(bodies, options.background, options.calibration)
    evidence = gather_evidence(contrast, echoes, bodies, restless, options.walls_m, options.range_offset_m)
    return Survey(contrast, echoes, bodies, evidence)


def find_people(source: FrameSource, indices: Sequence[int], options: RangeOptions) -> pd.DataFrame:
    """Each frame's people, nearest first: the columns of plain `range`, a velocity if asked, and a confidence.

    `--method` ranges the people of all these frames in one batch, which is several times faster than a frame at a time.
    """
    model = read_model(options.people_weights)
    decided = [_decide(survey(source, index, options), model, options) for index in indices]
    waveform = source.frame(indices[0]).waveform
    people = join_rows([each.people for each in decided])
    range_m, listed, middle_m = people["range_m"], people.pop("listed"), people.pop("middle_m")
    signals = [signal for each in decided for signal in each.signals]
    range_m[listed] = at_tones(range_m[listed], middle_m[listed], signals, waveform, options)
    people["beat_hz"] = range_m / waveform.max_range_m * waveform.sample_rate_hz
    frame = np.repeat(np.arange(len(decided)), [len(each.people["frame"]) for each in decided])
    kept = np.flatnonzero(_is_distinct(people, frame))
    kept = kept[np.lexsort([range_m[kept], frame[kept]])]
    rows = pd.DataFrame(take_rows(people, kept))
    return pd.concat([rows, *(each.rejected for each in decided)], ignore_index=True) if options.rejected else rows


def _decide(seen: Survey, model: PeopleModel, options: RangeOptions) -> _Decided:
    """`--method` is slow, so it will range only the `listed`, and not the doubtful bodies that a track may use."""
    confidence = probability(model.decision(seen.evidence)[:, 0])
    listed = is_listed(confidence, seen.evidence)
    warn_of_doubts(seen.contrast, seen.echoes, seen.bodies, seen.evidence, listed, options)
    detector, bodies = seen.contrast.detector, seen.bodies
    frame = detector.matched.frame.still
    of_bodies = {
        "azimuth_deg": np.degrees(np.arcsin(bodies.sine)),
        **({"velocity_m_per_s": bodies.velocity_m_per_s} if options.moving else {}),
        "confidence": confidence,
    }
    kept = confidence > LEAST_TRACKED_CONFIDENCE if options.track else listed
    outlines = measure_outlines(seen.contrast, bodies.take(kept))
    range_m, std_m = place_torsos(outlines, model.torso)
    sample_noise = bodies.noise[kept] * len(detector.row) / np.sum(hann(frame.waveform.samples) ** 2)
    people = {
        "frame": np.full(len(range_m), frame.index),
        "time_s": np.full(len(range_m), frame.time_s),
        "range_m": range_m,
        "beat_hz": np.full(len(range_m), np.nan),
        "power_db": to_db(outlines.power),
        "snr_db": to_db(outlines.power / sample_noise),
        "range_std_m": std_m,
        **take_rows(of_bodies, kept),
        "listed": listed[kept],
        "middle_m": bodies.range_m[kept],
    }
    rejected = None
    if options.rejected:
        reason = _reasons(seen.evidence, model.decision)
        rejected = pd.DataFrame({"frame": frame.index, "range_m": bodies.range_m, **of_bodies, "reason": reason})[
            ~listed
        ]
    return _Decided(people, list(compress(outlines.signals, listed[kept])), rejected)


def is_listed(confidence: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    has_angles, has_wall = (evidence[:, COLUMNS.index(name)] > 0 for name in ("has_angles", "has_wall"))
    return confidence > np.select([has_wall, has_angles], [LEAST_CONFIDENCE, LEAST_WITHOUT_WALL], LEAST_WITHOUT_ANGLES)


def _reasons(evidence: np.ndarray, decision: Network) -> np.ndarray:
    """`(body,)`: the evidence that would help each body most if it were a usual person's."""
    is_replaced = np.array([np.isin(COLUMNS, names) for names in REASONS.values()])  # (reason, column)
    log_odds = decision(np.where(is_replaced, decision.usual, evidence[:, None]))[..., 0]
    return np.array(list(REASONS))[log_odds.argmax(axis=1)]


def _is_distinct(torsos: Columns, frame: np.ndarray) -> np.ndarray:
    """Which have a range, and no surer one at the same torso: a body's far ends can pass for two bodies."""
    sine = np.sin(np.radians(torsos["azimuth_deg"]))
    place, closest_m = place_m(torsos["range_m"], sine), CLOSEST_M * np.where(np.isnan(sine), IN_LINE_SCALE, 1)
    is_same = (abs(place[:, None] - place) < closest_m) & (frame[:, None] == frame)
    rank = np.argsort(np.argsort(-torsos["confidence"], kind="stable"))
    return np.isfinite(place) & ~(is_same & (rank < rank[:, None])).any(axis=1)
