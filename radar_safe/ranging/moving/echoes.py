"""One frame's echoes, still and moving, with their velocities."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from radar_safe.dsp.peaks import vertex
from radar_safe.dsp.windows import hann
from radar_safe.ranging.beams import SINES
from radar_safe.ranging.echoes import range_frame
from radar_safe.ranging.leakage import search_band
from radar_safe.ranging.moving.frame import DopplerFrame
from radar_safe.ranging.moving.matched import REACH, TAPS, MatchedFilter
from radar_safe.ranging.moving.peaks import Peaks, RangeDopplerMap, find_peaks, sidelobe_power, without_sidelobes
from radar_safe.ranging.options import RangeOptions
from radar_safe.tones.methods import estimate_each
from radar_safe.tones.result import Tones, cramer_rao_std

MOST_SNAPSHOTS = 16  # each one's tone is in no other, so more would bury the weakest in the others' noise
CROSSTALK = 0.03  # of a snapshot's own peak: the most that it may hold at the range of another snapshot's
GATE_BINS = 2.0  # the window's main lobe: a peak can hide a second echo this far away
CLOSEST_BINS = 0.9  # the channels' unequal delays make one echo look like a few tones closer than this
WEAKEST_SHARE = 0.06  # of a peak's strongest tone; the same misfit leaves weaker ones beside it
WINDOW_LOSS = 2.0  # the spread of a range under both Hann windows, over the Cramer-Rao bound of its Doppler bin


def moving_rows(frame: DopplerFrame, options: RangeOptions) -> pd.DataFrame:
    """The rows of `range --moving`, by range."""
    matched, power = MatchedFilter.of(frame, options.calibration), RangeDopplerMap.of(frame)
    movers, amplitudes = moving_echoes(matched, power, options)
    columns = echo_columns(matched, movers)
    if matched.beams is not None:
        columns["azimuth_deg"] = np.degrees(np.arcsin(strongest_sines(matched.scan(amplitudes, movers))))
    still, _ = still_echoes(matched, power, movers, options)
    return by_range({name: np.append(still[name], column) for name, column in columns.items()})


def moving_echoes(matched: MatchedFilter, power: RangeDopplerMap, options: RangeOptions) -> tuple[Peaks, np.ndarray]:
    """The movers, and their amplitudes `(echo, channel)`. The map gives their Doppler bins, and `method` the ranges."""
    peaks, amplitudes = moving_peaks(matched, power)
    if not len(peaks):
        return peaks, amplitudes
    wave, chosen = matched.waveform, _choose_snapshots(peaks, matched.frame, power)
    snapshots = matched.signals(peaks.take(chosen)) / np.sqrt(peaks.power[chosen, None], dtype=np.float32)
    groups = np.zeros((1, len(snapshots)), int)  # they come from one array, so their tones are not exact
    band = search_band(wave)
    [tones] = estimate_each(snapshots[None], options.method, band=band, weights=options.weights, groups=groups)
    ranged = reduce(
        Peaks.join, (_echoes_of_peak(peaks, index, tones, wave.samples) for index in np.flatnonzero(chosen).tolist())
    )
    return ranged.join(peaks.take(~chosen)), np.concatenate([matched.amplitudes(ranged), amplitudes[~chosen]])


def moving_peaks(matched: MatchedFilter, power: RangeDopplerMap) -> tuple[Peaks, np.ndarray]:
    """The map's peaks that are no sidelobes, unfolded and strongest first, and their amplitudes `(peak, channel)`."""
    peaks, amplitudes = matched.unfold(find_peaks(matched.frame, power))
    strongest = np.argsort(-peaks.power, kind="stable")
    clear = strongest[without_sidelobes(peaks.take(strongest), matched.waveform)]
    return peaks.take(clear), amplitudes[clear]


def still_echoes(
    matched: MatchedFilter, power: RangeDopplerMap, movers: Peaks, options: RangeOptions
) -> tuple[dict[str, np.ndarray], Peaks]:
    """The columns and peaks of the echoes within half a bin of zero Doppler, less the movers' own traces there."""
    wave, table = matched.waveform, range_frame(matched.frame.still, options)
    columns = {str(name): table[name].to_numpy() for name in table}
    cell = columns["range_m"] / wave.range_bin_m + matched.shift_cells
    before, middle, after = np.log(power.whole[[-1, 0, 1]][:, np.rint(cell).astype(int) % wave.samples])
    echo_power = 10 ** (columns["power_db"] / 10)
    noise = echo_power / 10 ** (columns["snr_db"] / 10) * _noise_bandwidth(wave.samples)
    peaks = Peaks(cell, vertex(before, middle, after), echo_power, noise)

    own = (middle >= np.maximum(before, after)) & (echo_power > sidelobe_power(peaks, movers, wave).sum(axis=1))
    columns["velocity_m_per_s"] = matched.velocity_m_per_s(peaks)
    return {name: column[own] for name, column in columns.items()}, peaks.take(own)


def echo_columns(matched: MatchedFilter, peaks: Peaks) -> dict[str, np.ndarray]:
    """The columns of `range --moving`, without azimuths."""
    frame, wave = matched.frame.still, matched.waveform
    snr = peaks.power / peaks.noise * _noise_bandwidth(wave.samples)
    return {
        "frame": np.full(len(peaks), frame.index),
        "time_s": np.full(len(peaks), frame.time_s),
        "range_m": matched.range_m(peaks),
        "beat_hz": (peaks.cell - matched.shift_cells) / wave.samples * wave.sample_rate_hz,
        "power_db": 10 * np.log10(peaks.power),
        "snr_db": 10 * np.log10(snr),
        "range_std_m": WINDOW_LOSS * cramer_rao_std(snr, wave.samples, len(matched.rows)) * wave.max_range_m,
        "azimuth_deg": np.full(len(peaks), np.nan),
        "velocity_m_per_s": matched.velocity_m_per_s(peaks),
    }


def by_range(columns: dict[str, np.ndarray]) -> pd.DataFrame:
    order = np.argsort(columns["range_m"], kind="stable")
    return pd.DataFrame({name: column[order] for name, column in columns.items()})


def strongest_sines(beam_power: np.ndarray) -> np.ndarray:
    """`(beam, echo)` to the sine of each echo's strongest azimuth."""
    beam, echo = beam_power[1:-1].argmax(axis=0) + 1, np.arange(beam_power.shape[1])
    before, top, after = (np.log(beam_power[beam + step, echo] + 1e-30) for step in (-1, 0, 1))
    return SINES[beam] + vertex(before, top, after) * (SINES[1] - SINES[0])


def _choose_snapshots(peaks: Peaks, frame: DopplerFrame, power: RangeDopplerMap) -> np.ndarray:
    """`(peak,)` True for the strongest peak at each range. Their Doppler bins are the snapshots of one run of `method`.

    A run for every bin would take many times as long as both FFTs. The other peaks keep the map's own ranges.
    """
    loops, samples = power.moving.shape
    rows, cells = np.rint(peaks.doppler).astype(int) % loops, np.rint(peaks.cell).astype(int)
    excess = (power.moving - frame.threshold)[rows]
    near = np.max([excess[:, (cells + step) % samples] for step in TAPS], axis=0)  # (snapshot, peak)
    disturbs = near > CROSSTALK * near.diagonal()[:, None]
    clash = disturbs | disturbs.T
    chosen = np.zeros(len(peaks), bool)
    for index in range(len(peaks)):
        chosen[index] = chosen.sum() < MOST_SNAPSHOTS and not clash[index, chosen].any()
    return chosen


def _echoes_of_peak(peaks: Peaks, index: int, tones: Tones, samples: int) -> Peaks:
    """The tones that belong to one peak of the map: usually one, and none if the method does not confirm it."""
    cell, power = tones.frequency * samples, tones.power
    beside = abs(peaks.doppler - peaks.doppler[index]) < REACH
    own_distance = abs(cell - peaks.cell[index])
    nearest = own_distance <= abs(cell[:, None] - peaks.cell[beside]).min(axis=1)
    own = (own_distance < CLOSEST_BINS) | (nearest & (own_distance < GATE_BINS))
    cell, power = cell[own], power[own]

    group = np.cumsum(np.diff(cell, prepend=cell[:1]) > CLOSEST_BINS)
    group_power = np.bincount(group, power)
    group_cell = np.bincount(group, power * cell) / group_power
    share = group_power / group_power.max(initial=1e-300)
    kept = share > WEAKEST_SHARE
    echoes = peaks.take(np.full(kept.sum(), index))
    return replace(echoes, cell=group_cell[kept], power=echoes.power * share[kept])


def _noise_bandwidth(samples: int) -> float:
    """The noise power in a range bin, over that in one sample."""
    return float(np.sum(hann(samples) ** 2))
