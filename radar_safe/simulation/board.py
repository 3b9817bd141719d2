"""A simulated MMWCAS board: what its 192 channels record from a set of point echoes.

The sizes of its faults follow public recordings from real boards.
"""

from dataclasses import dataclass, replace

import numpy as np

from radar_safe.radar.antennas import RECEIVERS, REFERENCE, RX_M, TRANSMITTERS, TX_M
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.settings.model import TI_SLOT_TX
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform

DEFAULT_WAVEFORM = Waveform(  # TI's example; for simulation only, and never assumed of a recording
    slope_hz_per_s=78.986e12,
    sample_rate_hz=8e6,
    samples=256,
    loops=64,
    slot_tx=TI_SLOT_TX,
    start_frequency_hz=77e9,
    adc_start_s=6e-6,
    chirp_period_s=45e-6,
    frame_period_s=0.1,
)
HIGH_PASS_HZ = (175e3, 350e3)  # two first-order stages
MID_BAND_HZ = 78.73e9  # the middle of the default chirp, where an echo has its stated amplitude
_SHAPE = (TRANSMITTERS, RECEIVERS)


@dataclass(frozen=True, eq=False)
class Board:
    gain: np.ndarray  # (tx, rx) complex, at mid-band
    delay_s: np.ndarray  # (tx, rx) round trip; on the reference channel, only the range bias
    fade_per_hz: np.ndarray  # (tx, rx) nepers: the gain falls as the chirp rises
    leakage: np.ndarray  # (tx, rx, path) complex, in counts before the high-pass filters
    leakage_m: np.ndarray  # (tx, rx, path)
    mirror: np.ndarray  # (rx,) complex: the share of the leakage that appears at negative frequency

    @classmethod
    def random(cls, seed: int, range_bias_m: float = 0.0) -> "Board":
        """A board of its own for each seed; calibrated, it reads ranges `range_bias_m` too long."""
        rng = np.random.default_rng(seed)

        def mismatch(chip: float, antenna: float, channel: float) -> np.ndarray:
            tx = rng.normal(0, chip, 4).repeat(3) + rng.normal(0, antenna, TRANSMITTERS)
            rx = rng.normal(0, chip, 4).repeat(4) + rng.normal(0, antenna, RECEIVERS)
            return tx[:, None] + rx + rng.normal(0, channel, _SHAPE)

        def phases(*shape: int) -> np.ndarray:
            return np.exp(2j * np.pi * rng.random(shape))

        delay_s = mismatch(50e-12, 25e-12, 5e-12)  # 0.2 of a default range bin
        leakage_m = np.array([0.12, 0.17]) * rng.lognormal(0, 0.22, (*_SHAPE, 2)).clip(0.5, 1.6)
        return cls(
            gain=np.exp(mismatch(0.06, 0.06, 0.02) + 1j * mismatch(3, 1, 0.05)),
            delay_s=delay_s - delay_s[REFERENCE] + 2 * range_bias_m / LIGHT_M_PER_S,
            fade_per_hz=0.3e-9 * (1 + mismatch(0.05, 0.05, 0.02)),
            leakage=np.array([3000, 1200])
            * np.exp(mismatch(0.3, 0.3, 0.3).clip(-2, 1.4))[..., None]
            * phases(*_SHAPE, 2),
            leakage_m=leakage_m,
            mirror=0.07 * rng.lognormal(0, 0.6, RECEIVERS).clip(max=3) * phases(RECEIVERS),
        )

    def drifted(self, seed: int, phase_deg: float = 3.0, gain: float = 0.02) -> "Board":
        """The same board in another capture: each chip's receivers and each transmitter have drifted by these rms."""
        rng = np.random.default_rng(seed)
        drift = np.exp(rng.normal(0, gain, 16) + 1j * rng.normal(0, np.radians(phase_deg), 16))
        return replace(self, gain=self.gain * drift[:TRANSMITTERS, None] * drift[TRANSMITTERS:].repeat(4))

    def calibration(self, waveform: Waveform) -> Calibration:
        """The exact calibration, gains included, as a far reflector straight ahead would give it without noise."""
        delay_s = self.delay_s - self.delay_s[REFERENCE]
        phase = np.angle(self.gain / self.gain[REFERENCE]) + 2 * np.pi * delay_s * (
            waveform.first_sample_hz - MID_BAND_HZ
        )
        gain, usable = np.abs(self.gain) / np.abs(self.gain).mean(), np.ones(_SHAPE, bool)
        return Calibration(delay_s, gain * np.exp(1j * phase), usable, waveform.first_sample_hz, "simulated board")

    def signals(self, waveform: Waveform, positions_m: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
        """(192, sample) complex64 in counts, without noise, from echoes at `positions_m` (echo, 3) in the radar frame.

        `amplitude` (echo,) is in counts at mid-chirp, before the high-pass filters; the caller applies the loss with
        range. Echoes beyond the maximum range are lost in the anti-alias filter.
        """
        sent_hz = (
            waveform.first_sample_hz + np.arange(waveform.samples) * waveform.slope_hz_per_s / waveform.sample_rate_hz
        )
        echoes = _echoes(waveform, sent_hz, np.reshape(positions_m, (-1, 3)), np.reshape(amplitude, -1))
        echoes *= np.exp(2j * np.pi * self.delay_s[..., None] * (sent_hz - MID_BAND_HZ))
        delay_s = 2 * self.leakage_m / LIGHT_M_PER_S
        paths = self.leakage * _high_pass(delay_s * waveform.slope_hz_per_s)
        leakage = (paths[..., None] * np.exp(2j * np.pi * delay_s[..., None] * sent_hz)).sum(axis=2)
        leakage += self.mirror[:, None] * leakage.conj()
        response = self.gain[..., None] * np.exp(-self.fade_per_hz[..., None] * (sent_hz - MID_BAND_HZ))
        return ((echoes + leakage) * response).reshape(-1, waveform.samples).astype(np.complex64)


def _echoes(waveform: Waveform, sent_hz: np.ndarray, positions_m: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """(tx, rx, sample). A path is a way out plus a way back, so the sum over echoes is a matrix product."""
    range_m = np.linalg.norm(positions_m, axis=1)
    seen = range_m < waveform.max_range_m
    positions_m, delay_s = positions_m[seen], 2 * range_m[seen] / LIGHT_M_PER_S
    beat_hz = waveform.slope_hz_per_s * delay_s
    amplitude = amplitude[seen] * _high_pass(beat_hz) * np.exp(-1j * np.pi * beat_hz * delay_s)

    def one_way(antennas_m: np.ndarray) -> np.ndarray:
        """(sample, antenna, echo)."""
        way_s = np.linalg.norm(positions_m - np.pad(antennas_m, ((0, 0), (1, 0)))[:, None], axis=-1) / LIGHT_M_PER_S
        phasors = np.empty((len(sent_hz), *way_s.shape), complex)
        phasors[0] = np.exp(2j * np.pi * way_s * sent_hz[0])
        phasors[1:] = np.exp(2j * np.pi * way_s * waveform.slope_hz_per_s / waveform.sample_rate_hz)
        return np.cumprod(phasors, axis=0, out=phasors)

    return ((one_way(TX_M) * amplitude) @ one_way(RX_M).swapaxes(1, 2)).transpose(1, 2, 0)


def _high_pass(beat_hz: np.ndarray) -> np.ndarray:
    return np.prod([1j * beat_hz / (corner_hz + 1j * beat_hz) for corner_hz in HIGH_PASS_HZ], axis=0)
