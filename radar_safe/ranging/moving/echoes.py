"""One frame's echoes, still and moving, with their velocities."""

from dataclasses import replace
from functools import reduce

import numpy as np

from radar_safe.dsp.peaks import vertex
from radar_safe.dsp.spectra import from_db, to_db
from radar_safe.dsp.windows import MAIN_LOBE_BINS, hann
from radar_safe.radar.profile import search_band
from radar_safe.ranging.beams import FEWEST_ELEMENTS
from radar_safe.ranging.columns import Columns, by_range, join_rows, take_rows
from radar_safe.ranging.detections.detector import Detector
from radar_safe.ranging.detections.matched import REACH, TAPS
from radar_safe.ranging.detections.table import Detections
from radar_safe.ranging.echoes import range_frame
from radar_safe.ranging.moving.frame import DopplerFrame
from radar_safe.ranging.options import RangeOptions
from radar_safe.tones.methods import estimate_each
from radar_safe.tones.result import Tones, cramer_rao_std

MOST_SNAPSHOTS = 16  # each one's tone is in no other, so more would bury the weakest in the others' noise
CROSSTALK = 0.03  # of a snapshot's own peak: the most that it may hold at the range of another snapshot's
CLOSEST_BINS = 0.9  # the channels' unequal delays make one echo look like a few tones closer than this
WEAKEST_SHARE = 0.06  # of a peak's strongest tone; the same misfit leaves weaker ones beside it
WINDOW_LOSS = 2.0  # the spread of a range under both Hann windows, over the Cramer-Rao bound of its Doppler bin


def moving_rows(frame: DopplerFrame, options: RangeOptions) -> Columns:
    """The rows of `range --moving`, by range."""
    detector = Detector.of(frame, options.calibration, FEWEST_ELEMENTS)
    movers, share = moving_echoes(detector, options)
    movers = detector.measure(movers)
    movers = replace(movers, amplitude=movers.amplitude * np.sqrt(share))
    still, _ = still_echoes(detector, movers, options)
    return by_range(join_rows([still, row_columns(detector, movers)]))


def moving_echoes(detector: Detector, options: RangeOptions) -> tuple[Detections, np.ndarray]:
    """The movers, and each one's share of its peak. The map gives their velocities, and `method` their ranges."""
    peaks, matched = detector.peaks(), detector.matched
    chosen = _choose_snapshots(peaks, detector)
    if not chosen.any():
        return peaks, np.ones(len(peaks))
    snapshots, wave = matched.beam_chirps(peaks.cell[chosen], peaks.doppler[chosen]), matched.grid.waveform
    groups = np.zeros((1, len(snapshots)), int)  # they come from one array, so their tones are not exact
    band = search_band(wave)
    [tones] = estimate_each(snapshots[None], options.method, band=band, weights=options.weights, groups=groups)
    ranged, shares = zip(
        *(_echoes_of_peak(peaks, index, tones) for index in np.flatnonzero(chosen).tolist()), strict=True
    )
    return reduce(Detections.join, [*ranged, peaks.take(~chosen)]), np.concatenate([*shares, np.ones(sum(~chosen))])


def still_echoes(detector: Detector, movers: Detections, options: RangeOptions) -> tuple[Columns, Detections]:
    """The echoes within half a bin of zero Doppler, as columns and as detections, less the movers' traces there."""
    grid, columns = detector.matched.grid, range_frame(detector.matched.frame.still, options)
    cell = columns["range_m"] / grid.waveform.range_bin_m + grid.shift_cells
    nearest = np.rint(cell).astype(int) % grid.waveform.samples
    before, middle, after = np.log(detector.map.whole[[-1, 0, 1]][:, nearest])
    power = from_db(columns["power_db"])
    noise = power / from_db(columns["snr_db"]) * _beam_share(detector)
    echoes = Detections.without_angles(cell, vertex(before, middle, after), power, noise, grid)

    own = middle >= np.maximum(before, after)
    own &= power > detector.map.sidelobes[0, nearest] * detector.matched.power_gain
    aliased = movers.take(np.rint(movers.doppler) % grid.waveform.loops == 0)
    reach = MAIN_LOBE_BINS + abs(aliased.doppler) * grid.relative_bandwidth / 2
    own &= (abs(cell[:, None] - aliased.cell) > reach).all(axis=1)
    columns["velocity_m_per_s"] = echoes.velocity_m_per_s
    return take_rows(columns, own), echoes.take(own)


def row_columns(detector: Detector, echoes: Detections) -> Columns:
    """The columns of `range --moving`."""
    frame, wave, channels = detector.matched.frame.still, echoes.grid.waveform, len(detector.matched.rows)
    snr = echoes.power / echoes.noise * _beam_share(detector)
    return {
        "frame": np.full(len(echoes), frame.index),
        "time_s": np.full(len(echoes), frame.time_s),
        "range_m": echoes.range_m,
        "beat_hz": (echoes.cell - echoes.grid.shift_cells) / wave.samples * wave.sample_rate_hz,
        "power_db": to_db(echoes.power),
        "snr_db": to_db(snr),
        "range_std_m": WINDOW_LOSS * cramer_rao_std(snr, wave.samples, channels) * wave.max_range_m,
        "azimuth_deg": np.degrees(np.arcsin(echoes.arrival)),
        "velocity_m_per_s": echoes.velocity_m_per_s,
    }


def _choose_snapshots(peaks: Detections, detector: Detector) -> np.ndarray:
    """`(peak,)` True for the strongest peak at each range. Their Doppler bins are the snapshots of one run of `method`.

    A run for every bin would take many times as long as both FFTs. The other peaks keep the map's own ranges, and so
    do those that migrate out of a patch.
    """
    loops, samples = detector.map.moving.shape
    rows, cells = np.rint(peaks.doppler).astype(int) % loops, np.rint(peaks.cell).astype(int)
    excess = (detector.map.moving - detector.matched.frame.threshold)[rows]
    near = np.max([excess[:, (cells + step) % samples] for step in TAPS], axis=0)  # (snapshot, peak)
    disturbs = near > CROSSTALK * near.diagonal()[:, None]
    clash = disturbs | disturbs.T
    chosen = np.zeros(len(peaks), bool)
    for index in np.flatnonzero(abs(peaks.doppler) * peaks.grid.relative_bandwidth < REACH):
        chosen[index] = chosen.sum() < MOST_SNAPSHOTS and not clash[index, chosen].any()
    return chosen


def _echoes_of_peak(peaks: Detections, index: int, tones: Tones) -> tuple[Detections, np.ndarray]:
    """The tones that belong to one peak, with their shares: usually one, and none if the method does not confirm it."""
    cell, power = tones.frequency * peaks.grid.waveform.samples, tones.power
    beside = abs(peaks.doppler - peaks.doppler[index]) < REACH
    own_distance = abs(cell - peaks.cell[index])
    nearest = own_distance <= abs(cell[:, None] - peaks.cell[beside]).min(axis=1)
    own = (own_distance < CLOSEST_BINS) | (nearest & (own_distance < MAIN_LOBE_BINS))
    cell, power = cell[own], power[own]

    group = np.cumsum(np.diff(cell, prepend=cell[:1]) > CLOSEST_BINS)
    group_power = np.bincount(group, power)
    group_cell = np.bincount(group, power * cell) / group_power
    share = group_power / group_power.max(initial=0)
    kept = share > WEAKEST_SHARE
    return replace(peaks.take(np.full(kept.sum(), index)), cell=group_cell[kept]), share[kept]


def _beam_share(detector: Detector) -> float:
    """The noise power in a beam's range bin, over that in one sample of one channel."""
    return float(np.sum(hann(detector.matched.grid.waveform.samples) ** 2)) / len(detector.row)
