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
from radar_safe.evaluation.report.matching import ADDED_MEASURES, FIRST_MEASURES, Tolerance, compare, label_records
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import power_profile
from radar_safe.radar.waveform import Waveform
from radar_safe.ranging.moving.frame import DopplerFrame, mean_power
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource

PEOPLE, POOLED, PER_ANTENNA = "people", "pooled", "per-antenna"
# Each count's name in the outcome column, where a bare "false" would be read as a truth value.
OUTCOMES = {"matched": "matched", "missed": "missed", "false": "false alarm"}
_KEYS = ("scenario", "split", "people", "frame", "mode", "method", "tx", "rx")
FIRST_COLUMNS = [*_KEYS, "outcome", "error_m", *FIRST_MEASURES]
COLUMNS = [*FIRST_COLUMNS, *ADDED_MEASURES]


@dataclass(frozen=True)
class Scoring:
    methods: tuple[str, ...]
    modes: tuple[str, ...]
    antennas: int
    tolerance: Tolerance
    weights: dict[str, Path]  # by method; the others use their shipped ones

    @property
    def runs(self) -> list[tuple[str, str]]:
        """Each (mode, method). The first is the report's headline."""
        return list(product(self.modes, self.methods))


def paper_tolerance_m(waveform: Waveform) -> float:
    """The paper's fs / 2N as a range, N being the padded length."""
    return waveform.max_range_m / (2 * max(waveform.samples, PADDED_SAMPLES))


def score_frame(scenario: Scenario, row: int, scoring: Scoring) -> pd.DataFrame:
    """The rows of every run on one stored frame."""
    source, index, stored = scenario.source(), scenario.source_index(row), scenario.range_options()
    source = replace(source, doppler=cache(source.doppler))  # all runs ask for this one frame
    frame, doppler = source.frame(index), source.doppler(index) if scenario.moving else None
    profile = snr_profile(frame, doppler)
    new_profile = snr_profile(stored.background.subtract(frame), doppler) if stored.background else profile
    labels = scenario.labels(row)
    labels = label_records(labels, np.interp(labels["range_m"], *new_profile))

    signals, blocks = [], []
    for mode, method in scoring.runs:
        options = _options(replace(stored, method=method, weights=scoring.weights.get(method)), mode, scenario.moving)
        for tx, rx, found in _detect(source, index, options, scoring.antennas):
            found = found.assign(snr_db=np.interp(found["range_m"].to_numpy(float), *profile))
            blocks.append(compare(labels, found, scoring.tolerance))
            signals += [(mode, method, tx, rx)] * len(blocks[-1])
    table = pd.DataFrame(signals, columns=["mode", "method", "tx", "rx"]).join(pd.DataFrame(np.concatenate(blocks)))
    label, estimate = table["label_m"].notna(), table["estimate_m"].notna()
    table["outcome"] = np.select([label & estimate, label, estimate], list(OUTCOMES.values()), "empty")
    table["error_m"] = table["estimate_m"] - table["label_m"]
    table = table.assign(scenario=scenario.name, split=scenario.split, people=scenario.people, frame=frame.index)
    return table[COLUMNS].astype(dict.fromkeys(("tx", "rx", "doubtful"), "Int64"))


def snr_profile(frame: Frame, doppler: DopplerFrame | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The SNR in one sample of one antenna at each range, in dB. It owes nothing to any method, so all bin alike."""
    range_m, power = power_profile(frame)
    floor = np.quantile(power, 0.25)  # ten people and furniture can fill over half the profile
    noise = floor / np.sum(hann(frame.waveform.samples) ** 2)
    if doppler is not None:
        power = np.maximum(power, moving_power(doppler, range_m))
    return range_m, 10 * np.log10(np.maximum(power - floor, 0.01 * floor) / noise)


def moving_power(doppler: DopplerFrame, range_m: np.ndarray) -> np.ndarray:
    """The power in the strongest Doppler bin at each range, on the scale of `power_profile`."""
    power = mean_power(doppler.spectra).max(axis=0) if len(doppler.bins) else doppler.noise
    return np.interp(range_m, np.arange(len(power)) * doppler.still.waveform.range_bin_m, power)


def spread(channels: int, count: int) -> list[int]:
    """`count` channels, by golden-ratio steps: even steps would pick the same receiver of each transmitter."""
    return sorted(np.argsort(np.arange(channels) * (np.sqrt(5) - 1) / 2 % 1)[:count].tolist())


def _options(stored: RangeOptions, mode: str, moving: bool) -> RangeOptions:
    """The options of `range` for a mode. As in the paper, only the people path knows the empty room."""
    if mode == PEOPLE:
        return replace(stored, people=True, moving=moving)
    echoes = replace(stored, background=None, walls_m=None)
    return replace(echoes, per_antenna=True) if mode == PER_ANTENNA else replace(echoes, moving=moving)


def _detect(
    source: FrameSource, index: int, options: RangeOptions, antennas: int
) -> Iterator[tuple[int | None, int | None, pd.DataFrame]]:
    """The tx, rx and detections of each scored signal; tx and rx are None for the whole array."""
    if not options.per_antenna:
        yield None, None, frame_rows(source, index, options)
        return
    frame = options.calibration.apply(source.frame(index)) if options.calibration else source.frame(index)
    few = frame.take(spread(len(frame.samples), antennas))
    found = frame_rows(FrameSource.of_frames([few]), 0, replace(options, calibration=None))
    for tx, rx in zip(few.tx, few.rx, strict=True):
        yield tx, rx, found[(found["tx"] == tx) & (found["rx"] == rx)]
