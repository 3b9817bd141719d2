"""A simulated MMWCAS board: what its 192 channels record from a set of echoes.

The sizes of its faults follow public recordings from real boards.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from radar_safe.radar.antennas import RECEIVERS, REFERENCE, TRANSMITTERS
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.settings.model import TI_SLOT_TX
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform
from radar_safe.simulation.beat import Paths, beat_signals, high_pass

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
NOISE_POWER = 68.0  # of a sample averaged over loops, as on a real board with 64 of them
MID_BAND_HZ = 78.73e9  # the middle of the default chirp, where an echo has its stated amplitude
_SHAPE = (TRANSMITTERS, RECEIVERS)


@dataclass(frozen=True, eq=False)
class Board:
    gain: np.ndarray  # (tx, rx) complex, at mid-band
    delay_s: np.ndarray  # (tx, rx) round trip; on the reference channel, only the range bias
    damping_per_hz: np.ndarray  # (tx, rx) nepers: the gain falls as the chirp rises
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
            damping_per_hz=0.3e-9 * (1 + mismatch(0.05, 0.05, 0.02)),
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
        below_mid_band_hz = MID_BAND_HZ - waveform.first_sample_hz
        phase = np.angle(self.gain / self.gain[REFERENCE]) - 2 * np.pi * delay_s * below_mid_band_hz
        gain, usable = np.abs(self.gain) / np.abs(self.gain).mean(), np.ones(_SHAPE, bool)
        return Calibration(delay_s, gain * np.exp(1j * phase), usable, waveform.first_sample_hz, "simulated board")

    def signals(self, waveform: Waveform, positions_m: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
        """(192, sample) complex64 in counts, without noise, from echoes at `positions_m` (echo, 3) in the radar frame.

        `amplitude` (echo,) is in counts at mid-chirp, before the high-pass filters; the caller applies the loss with
        range. Echoes beyond the maximum range are lost in the anti-alias filter.
        """
        return self.record(waveform, Paths.of_points(positions_m, amplitude))[0]

    def record(self, waveform: Waveform, *groups: Paths, upside_down: bool = False) -> np.ndarray:
        """(loop, 192, sample) complex64 in counts, without noise; one loop stands for all if no path moves."""
        signals = _responses(self, waveform)[1][None].copy()
        for paths in groups:
            fewer, more = sorted([signals, self.echoes(waveform, paths, upside_down)], key=len)
            signals = np.add(fewer, more, out=more)
        return signals.reshape(len(signals), -1, waveform.samples)

    def echoes(self, waveform: Waveform, paths: Paths, upside_down: bool) -> np.ndarray:
        """(loop, tx, rx, sample): what `paths` add to a recording."""
        signals = beat_signals(waveform, paths, upside_down)
        signals *= _responses(self, waveform)[0]
        return signals

    def echo_factor(self, sent_hz: np.ndarray) -> np.ndarray:
        """(tx, rx, sample): what the channels' delays do to every echo, while the chirp sends `sent_hz` (sample,)."""
        return np.exp(2j * np.pi * self.delay_s[..., None] * (sent_hz - MID_BAND_HZ))

    def own_signal(self, waveform: Waveform, sent_hz: np.ndarray) -> np.ndarray:
        """(tx, rx, sample): the leakage and its mirror image, before the channels' gains."""
        delay_s = 2 * self.leakage_m / LIGHT_M_PER_S
        paths = self.leakage * high_pass(delay_s * waveform.slope_hz_per_s)
        leakage = (paths[..., None] * np.exp(2j * np.pi * delay_s[..., None] * sent_hz)).sum(axis=2)
        return leakage + self.mirror[:, None] * leakage.conj()


@lru_cache(maxsize=2)
def _responses(board: Board, waveform: Waveform) -> tuple[np.ndarray, np.ndarray]:
    """(tx, rx, sample) each: what multiplies every echo, and what the board records without any."""
    sent_hz = waveform.first_sample_hz + np.arange(waveform.samples) * waveform.slope_hz_per_s / waveform.sample_rate_hz
    gain = board.gain[..., None] * np.exp(-board.damping_per_hz[..., None] * (sent_hz - MID_BAND_HZ))
    response, own = gain * board.echo_factor(sent_hz), gain * board.own_signal(waveform, sent_hz)
    return response.astype(np.complex64), own.astype(np.complex64)
