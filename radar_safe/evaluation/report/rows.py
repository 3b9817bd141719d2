"""One frame's detections set against its labels: the rows of errors.csv."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from radar_safe.dataset.file import Scenario
from radar_safe.dataset.layout import PADDED_SAMPLES
from radar_safe.dsp.windows import hann
from radar_safe.evaluation.metrics import match_one_to_one
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import power_profile
from radar_safe.radar.waveform import Waveform
from radar_safe.ranging.background import Background
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource

PEOPLE, POOLED, PER_ANTENNA = "people", "pooled", "per-antenna"
# Each count's name in the outcome column, where a bare "false" would be read as a truth value.
OUTCOMES = {"matched": "matched", "missed": "missed", "false": "false alarm"}
MEASURES = ("label_m", "estimate_m", "label_nearest_m", "estimate_nearest_m", "snr_db", "range_std_m", "azimuth_deg")
COLUMNS = ["scenario", "split", "people", "frame", "mode", "method", "tx", "rx", "outcome", "error_m", *MEASURES]


@dataclass(frozen=True)
class Scoring:
    methods: tuple[str, ...]
    modes: tuple[str, ...]
    antennas: int
    tolerance_m: float
    weights: Path | None
    weights_method: str | None  # the one method that they are for

    @property
    def runs(self) -> list[tuple[str, str]]:
        """Each (mode, method). The first is the report's headline."""
        return list(product(self.modes, self.methods))


def paper_tolerance_m(waveform: Waveform) -> float:
    """The paper's fs / 2N as a range, N being the padded length."""
    return waveform.max_range_m / (2 * max(waveform.samples, PADDED_SAMPLES))


def score_frame(scenario: Scenario, row: int, scoring: Scoring) -> pd.DataFrame:
    """The rows of every run on one stored frame."""
    source = FrameSource(scenario.times_s(), cache(scenario.frame))
    frame, label_m = source.frame(row), scenario.labels(row)["range_m"]
    background, calibration = load_background(scenario), scenario.calibration()
    profile = snr_profile(frame)
    label_snr_db = np.interp(label_m, *(snr_profile(background.subtract(frame)) if background else profile))
    signals, blocks = [], []
    for mode, method in scoring.runs:
        weights = scoring.weights if method == scoring.weights_method else None
        options = RangeOptions(method, mode == PER_ANTENNA, mode == PEOPLE, weights, calibration=calibration)
        options = replace(options, background=background if options.people else None)  # the paper subtracts none
        for tx, rx, found in _detect(source, row, mode, options, scoring.antennas):
            found = found.assign(snr_db=np.interp(found["range_m"].to_numpy(float), *profile))
            blocks.append(compare(label_m, label_snr_db, found, scoring.tolerance_m))
            signals += [(mode, method, tx, rx)] * len(blocks[-1])
    table = pd.DataFrame(signals, columns=["mode", "method", "tx", "rx"]).astype({"tx": "Int64", "rx": "Int64"})
    table = table.join(pd.DataFrame(np.concatenate(blocks)))
    label, estimate = table["label_m"].notna(), table["estimate_m"].notna()
    table["outcome"] = np.select([label & estimate, label, estimate], list(OUTCOMES.values()), "empty")
    table["error_m"] = table["estimate_m"] - table["label_m"]
    return table.assign(scenario=scenario.name, split=scenario.split, people=scenario.people, frame=frame.index)[
        COLUMNS
    ]


def compare(label_m: np.ndarray, label_snr_db: np.ndarray, found: pd.DataFrame, tolerance_m: float) -> np.ndarray:
    """One signal's records: a matched pair, a missed label or a false detection each. With none, one empty record."""
    estimate_m = found["range_m"].to_numpy(float)
    labels, estimates = match_one_to_one(label_m, estimate_m, tolerance_m)
    false = np.setdiff1d(np.arange(len(estimate_m)), estimates)
    place = np.empty(len(estimate_m), int)  # each detection's record
    place[estimates], place[false] = labels, len(label_m) + np.arange(len(false))

    rows = np.full(max(len(label_m) + len(false), 1), np.nan, [(name, float) for name in MEASURES])
    rows["estimate_m"][place] = estimate_m
    for name in ("snr_db", "range_std_m", "azimuth_deg"):
        rows[name][place] = found[name].to_numpy(float)
    rows["label_m"][: len(label_m)], rows["snr_db"][: len(label_m)] = label_m, label_snr_db
    distance_m = abs(np.subtract.outer(label_m, estimate_m))
    if distance_m.size:
        rows["label_nearest_m"][: len(label_m)] = distance_m.min(axis=1)
        rows["estimate_nearest_m"][place] = distance_m.min(axis=0)
    return rows


def snr_profile(frame: Frame) -> tuple[np.ndarray, np.ndarray]:
    """The SNR in one sample of one antenna at each range, in dB. It owes nothing to any method, so all bin alike."""
    range_m, power = power_profile(frame)
    floor = np.quantile(power, 0.25)  # ten people and furniture can fill over half the profile
    noise = floor / np.sum(hann(frame.waveform.samples) ** 2)
    return range_m, 10 * np.log10(np.maximum(power - floor, 0.01 * floor) / noise)


def load_background(scenario: Scenario) -> Background | None:
    return Background.from_frames(scenario.background(), scenario.name) if scenario.has_background else None


def spread(channels: int, count: int) -> list[int]:
    """`count` channels, by golden-ratio steps: even steps would pick the same receiver of each transmitter."""
    return sorted(np.argsort(np.arange(channels) * (np.sqrt(5) - 1) / 2 % 1)[:count].tolist())


def _detect(
    source: FrameSource, row: int, mode: str, options: RangeOptions, antennas: int
) -> Iterator[tuple[int | None, int | None, pd.DataFrame]]:
    """The tx, rx and detections of each scored signal; tx and rx are None for the whole array."""
    if mode != PER_ANTENNA:
        yield None, None, frame_rows(source, row, options)
        return
    frame = options.calibration.apply(source.frame(row)) if options.calibration else source.frame(row)
    few = frame.take(spread(len(frame.samples), antennas))
    found = frame_rows(FrameSource.of_frames([few]), 0, replace(options, calibration=None))
    for tx, rx in zip(few.tx, few.rx, strict=True):
        yield tx, rx, found[(found["tx"] == tx) & (found["rx"] == rx)]
