"""Ranging one stored frame with every method and mode that a report scores."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from radar_safe.dataset.file import Scenario
from radar_safe.dataset.layout import SURFACES, TARGETS
from radar_safe.dsp.spectra import mean_power
from radar_safe.dsp.windows import hann
from radar_safe.evaluation.report.matching import Tolerance, label_records
from radar_safe.radar.frame import Frame
from radar_safe.radar.profile import power_profile
from radar_safe.ranging.moving.frame import DopplerFrame
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource

TRACKS, PEOPLE, POOLED, PER_ANTENNA, POINTS = "tracks", "people", "pooled", "per-antenna", "points"
SIGNAL = ["mode", "method", "tx", "rx"]  # tx and rx are empty for the whole array
POSITION = ["x_m", "y_m", "z_m"]
NOISE_QUANTILE = 0.25  # ten people and furniture can fill over half of a range profile

Run = tuple[str, str]  # a mode and a method


@dataclass(frozen=True)
class Scoring:
    methods: tuple[str, ...]
    modes: tuple[str, ...]
    antennas: int
    tolerance: Tolerance
    weights: dict[str, Path]  # by method, or "people"; the others use their shipped ones

    @property
    def runs(self) -> list[Run]:
        """The first is the report's headline."""
        return list(product(self.modes, self.methods))


@dataclass(frozen=True)
class Ranged:
    """One stored frame, with its labels as records and the detections of all its signals."""

    scenario: Scenario
    row: int
    labels: np.ndarray
    detections: pd.DataFrame  # a signal with no detection has one row with no range

    @classmethod
    def of(cls, scenario: Scenario, row: int, csv: str) -> "Ranged":
        """From the text of `range_stored`'s table."""
        table = pd.read_csv(io.StringIO(csv))
        is_label = table["mode"].isna()
        labels = label_records(scenario.labels(row), table.loc[is_label, "profile_snr_db"].to_numpy())
        return cls(scenario, row, labels, table[~is_label])

    def signals(self) -> Iterator[tuple[Any, pd.DataFrame]]:
        """Each signal's values of `SIGNAL`, and its detections."""
        for signal, found in self.detections.groupby(SIGNAL, sort=False, dropna=False):
            yield signal, found.dropna(subset="range_m")


def range_stored(scenario: Scenario, row: int, scoring: Scoring) -> pd.DataFrame:
    """A row for each label, then each run's detections. Every row has the range profile's SNR."""
    source, index, stored = stored_source(scenario), scenario.source_index(row), scenario.range_options()
    frame, doppler = source.frame(index), source.doppler(index) if scenario.moving else None
    profile = snr_profile(frame, doppler)
    new_profile = snr_profile(stored.background.compare(frame).new, doppler) if stored.background else profile

    blocks = [pd.DataFrame({"profile_snr_db": np.interp(scenario.labels(row)["range_m"], *new_profile)})]
    for mode, method in scoring.runs:
        options = replace(mode_options(stored, mode, scenario), method=method, weights=scoring.weights.get(method))
        if options.people:
            options = replace(options, people_weights=scoring.weights.get(PEOPLE))
        for tx, rx, found in _detect(source, index, options, scoring.antennas):
            found = found.assign(profile_snr_db=np.interp(found["range_m"].to_numpy(float), *profile))
            blocks.append(signal_rows(found, mode, method, tx, rx))
    table = pd.concat(blocks, ignore_index=True)
    return _with_surfaces(table, scenario, row) if scenario.truth == SURFACES else table


def signal_rows(found: pd.DataFrame, mode: str, method: str, tx: float = np.nan, rx: float = np.nan) -> pd.DataFrame:
    """One signal's part of `Ranged.detections`."""
    return (found if len(found) else found.reindex([0])).assign(mode=mode, method=method, tx=tx, rx=rx)


def stored_source(scenario: Scenario) -> FrameSource:
    """A scenario's frames, whose Doppler bins are read once. With too few loops, all is taken to stand still."""
    source = scenario.source()
    doppler = source.doppler if scenario.moving else lambda index: DopplerFrame.of_still(source.frame(index))
    return replace(source, doppler=cache(doppler))


def mode_options(stored: RangeOptions, mode: str, scenario: Scenario) -> RangeOptions:
    """The options of `range` for a mode. As in the paper, plain echoes keep the background, except for targets."""
    if mode in (TRACKS, PEOPLE):
        return replace(stored, people=True, track=mode == TRACKS, moving=scenario.moving)
    echoes = replace(stored, walls_m=None, background=stored.background if scenario.truth == TARGETS else None)
    if mode == POINTS:
        return replace(echoes, points=True, moving=True)
    return replace(echoes, per_antenna=True) if mode == PER_ANTENNA else replace(echoes, moving=scenario.moving)


def snr_profile(frame: Frame, doppler: DopplerFrame | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The SNR in one sample of one antenna at each range, in dB. It is the same for all methods."""
    range_m, power = power_profile(frame)
    floor = np.quantile(power, NOISE_QUANTILE)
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


def _detect(
    source: FrameSource, index: int, options: RangeOptions, antennas: int
) -> Iterator[tuple[float, float, pd.DataFrame]]:
    """The tx, rx and detections of each scored signal."""
    if not options.per_antenna:
        yield np.nan, np.nan, frame_rows(source, index, options)
        return
    frame = options.background.subtract(source.frame(index)) if options.background else source.frame(index)
    frame = options.calibration.apply(frame) if options.calibration else frame
    few = frame.take(spread(len(frame.samples), antennas))
    found = frame_rows(FrameSource.of_frames([few]), 0, replace(options, calibration=None, background=None))
    for tx, rx in zip(few.tx, few.rx, strict=True):
        yield tx, rx, found[(found["tx"] == tx) & (found["rx"] == rx)]


def _with_surfaces(table: pd.DataFrame, scenario: Scenario, row: int) -> pd.DataFrame:
    """Add what the radar should read along each point's ray, and the Chamfer distance of each method's cloud."""
    from radar_safe.evaluation.mesh import Mesh

    mesh, extrinsics = Mesh(scenario.points_m(row)), scenario.extrinsics()
    points = table.dropna(subset="range_m")
    points_m = points[POSITION].mul(1 - extrinsics.range_bias_m / points["range_m"], axis=0).astype(float)
    surface_m, incidence_deg, _ = mesh.cast(points_m.to_numpy())
    along_rays = {"surface_m": surface_m + extrinsics.range_bias_m, "incidence_deg": incidence_deg}
    in_view = points_m[extrinsics.sees(extrinsics.to_lidar(points_m.to_numpy()))]
    chamfer_m = {method: mesh.chamfer_m(cloud.to_numpy()) for method, cloud in in_view.groupby(points["method"])}
    return table.join(pd.DataFrame(along_rays, points.index)).assign(chamfer_m=table["method"].map(chamfer_m))
