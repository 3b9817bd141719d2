"""A board's channel calibration, whatever file it came from, and our own format for it."""

import json
import math
from dataclasses import dataclass, field, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from radar_safe.dsp.spectra import phasors
from radar_safe.radar.antennas import ALL_RX, ALL_TX, RECEIVERS, TRANSMITTERS, name_channels
from radar_safe.radar.calibration.chips import FEWEST_TWINS, Echoes, chip_drift
from radar_safe.radar.frame import Frame
from radar_safe.radar.quality import FULL_SCALE, largest_value
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike
from radar_safe.support.schema import Model, parse_json, validate

FORMAT, VERSION = "radar-safe channel calibration", 1
SHAPE = (TRANSMITTERS, RECEIVERS)
MIN_AGREEING = 0.75  # of the channels measured; with fewer, the reflector did not stand out
MIN_TWIN_AGREEMENT = 0.7  # of 1; real scenes reach 0.98 with their own board's calibration, most others under 0.65
MIN_BAND_AGREEMENT = 0.85  # at the best shift of band; with other boards' TI files, real scenes reach 0.81
MIN_BAND_GAIN = 0.1  # over no shift; with their own board's calibration, real scenes gain under 0.01
MIN_EXPLAINED_AGREEMENT = 0.95  # with a velocity or a drift fitted; a velocity takes other boards up to 0.92
BAND_SHIFTS_HZ = np.linspace(-5e9, 5e9, 101)  # the chips cover 76 to 81 GHz
AGAIN = "Calibrate again with a corner reflector straight ahead, well clear of other objects"
PLACEHOLDER = (
    "is a placeholder in which all channels are equal, not a measured calibration, so there are no angles; "
    "make one with `radar-safe calibrate channels`"
)
_NO_ANTENNAS = (
    "is not applied, and there are no angles: the capture's chirps do not each come from one known transmitter of "
    "the cascade board"
)


class _Channel(Model):
    tx: Annotated[int, Field(ge=1, le=TRANSMITTERS)]
    rx: Annotated[int, Field(ge=1, le=RECEIVERS)]
    delay_s: Annotated[float, Field(gt=-1e-7, lt=1e-7)]
    phase_rad: float
    gain: Annotated[float, Field(gt=1e-3, lt=1e3)]


class _File(Model):
    origin: str = ""
    frequency_hz: Annotated[float, Field(gt=7e10, lt=9e10)] | None = None
    quality: dict[str, float] = Field(default_factory=dict)
    channels: Annotated[list[_Channel], Field(min_length=1, max_length=TRANSMITTERS * RECEIVERS)]


@dataclass(frozen=True, eq=False)
class Calibration:
    """How each channel differs from the reference channel. It holds for any slope, sample rate and sample count."""

    delay_s: np.ndarray  # (tx, rx) round trip
    response: np.ndarray  # (tx, rx) complex, at a chirp's first sample; samples are divided by it
    usable: np.ndarray  # (tx, rx) False for stray channels and those not measured
    frequency_hz: float | None = None  # transmitted at that first sample; TI's files do not say
    origin: str = ""
    quality: dict[str, float] = field(default_factory=dict)
    source: str = "calibration"  # the file's name, for messages
    _corrections: dict[Waveform, np.ndarray] = field(default_factory=dict, init=False, repr=False)

    @property
    def reflector_m(self) -> float:
        """How far the reflector stood, as its wavefront's curvature is in the phases; infinite for an ideal one."""
        return self.quality.get("reflector_m") or math.inf

    @property
    def is_placeholder(self) -> bool:
        """Whether nothing was measured, as in the file that TI ships so that its example runs."""
        return bool(self.quality.get("placeholder"))

    def gives_angles(self, waveform: Waveform) -> bool:
        """Whether frames of this waveform, once through `apply`, show directions. If not, `apply` says why."""
        return waveform.antennas_known and not self.is_placeholder

    def check_board(self, frame: Frame) -> None:
        """Warn if `frame`, as read, does not fit this calibration. A frame without a clear echo passes."""
        clips, frame = largest_value(frame.samples) >= FULL_SCALE, self.apply(frame)
        echoes = Echoes(frame, self.reflector_m)
        if clips or not self.gives_angles(frame.waveform) or echoes.twins[0].shape[1] < FEWEST_TWINS:
            return
        # Each channel's delay turns its phase with the frequency, so another band can be told from another board.
        shifts_rad = 2 * np.pi * np.outer(np.subtract(*self.delay_s[echoes.twins]), BAND_SHIFTS_HZ)
        by_shift = echoes.agreement(shifts_rad).max(axis=0, initial=0)
        agreement = by_shift[np.abs(BAND_SHIFTS_HZ).argmin()]
        other_band = by_shift.max() >= max(MIN_BAND_AGREEMENT, agreement + MIN_BAND_GAIN)
        if not len(echoes.values) or (agreement >= MIN_TWIN_AGREEMENT and not other_band):
            return
        explained = max(MIN_EXPLAINED_AGREEMENT, by_shift.max())
        if echoes.best_agreement(np.zeros(SHAPE)).max() >= explained:  # by an echo's movement
            return
        drift_rad = None if frame.waveform.precalibrated else chip_drift(echoes)
        if drift_rad is not None and echoes.best_agreement(drift_rad).max() >= explained:
            cause = "the chips' phases have drifted far from it, as they do with temperature or on another board"
            warn(f"{cause}. Frames with clear echoes are corrected; for the rest, calibrate again", self.source)
            return
        if frame.waveform.precalibrated:
            cause, remedy = "the samples may not be calibrated as was assumed", "check `calibrated` and `receivers`"
        elif other_band:
            side = "lower" if BAND_SHIFTS_HZ[by_shift.argmax()] > 0 else "higher"
            cause = f"was probably made at a {side} start frequency, if not on another board"
            remedy = "calibrate with the capture's chirp"
        else:
            cause, remedy = "may be from another board, or another start frequency", "calibrate this board"
        warn(
            f"does not fit the capture, and {cause}; azimuths and the array's gain may be wrong, "
            f"so {remedy} or leave the calibration out",
            self.source,
        )

    def refitted(self, frame: Frame) -> "Calibration":
        """This calibration with the drift of the chips' phases that `frame` shows; itself if that shows none.

        Args:
            frame: a frame as it was read, with its background still in it.
        """
        frame = self.apply(frame)
        if not self.gives_angles(frame.waveform) or frame.waveform.precalibrated:
            return self
        drift_rad = chip_drift(Echoes(frame, self.reflector_m))
        return self if drift_rad is None else replace(self, response=self.response * np.exp(1j * drift_rad))

    def apply(self, frame: Frame) -> Frame:
        """Align every channel to the reference one, and leave out those that the calibration does not cover.

        Samples that were stored calibrated are not aligned again.

        Args:
            frame: a frame as it was read.
        """
        if not self.gives_angles(frame.waveform):
            warn(PLACEHOLDER if self.is_placeholder else _NO_ANTENNAS, self.source)
            return frame
        keep = self.usable[frame.tx, frame.rx]
        if not keep.any():
            raise RadarSafeError(self.source, "covers none of the capture's channels", "Calibrate with all in use")
        if not keep.all():
            names = name_channels(frame.tx[~keep], frame.rx[~keep])
            warn(f"leaving out {names}, stray or not measured in this calibration", self.source)
            frame = frame.take(keep)
        if frame.waveform.precalibrated:
            return frame
        return replace(frame, samples=frame.samples * self._correction(frame.waveform)[frame.tx, frame.rx])

    def _correction(self, waveform: Waveform) -> np.ndarray:
        """(tx, rx, sample) complex64, kept for the last waveform: it costs as much as reading a frame."""
        correction = self._corrections.get(waveform)
        if correction is None:
            offset_hz = np.arange(waveform.samples) * waveform.slope_hz_per_s / waveform.sample_rate_hz
            if self.frequency_hz is not None:
                offset_hz = offset_hz + (waveform.first_sample_hz - self.frequency_hz)
            ramp = phasors(-2 * np.pi * (self.delay_s[..., None] * offset_hz % 1))
            correction = ramp * (1 / np.where(self.usable, self.response, 1)[..., None]).astype(np.complex64)
            self._corrections.clear()
            self._corrections[waveform] = correction
        return correction

    def to_text(self) -> str:
        """JSON with one channel a line; antennas count from 1, as on the board."""
        head = {"format": FORMAT, "version": VERSION, "origin": self.origin, "frequency_hz": self.frequency_hz}
        rows = [
            {
                "tx": int(tx) + 1,
                "rx": int(rx) + 1,
                "delay_s": float(f"{self.delay_s[tx, rx]:.7g}"),
                "phase_rad": round(float(np.angle(self.response[tx, rx])), 6),
                "gain": round(float(abs(self.response[tx, rx])), 6),
            }
            for tx, rx in zip(ALL_TX, ALL_RX, strict=True)
            if self.usable[tx, rx]
        ]
        lines = [
            f"  {json.dumps(key)}: {json.dumps(value)}," for key, value in (head | {"quality": self.quality}).items()
        ]
        table = ",\n".join(f"    {json.dumps(row)}" for row in rows)
        return "\n".join(["{", *lines, '  "channels": [', table, "  ]", "}", ""])

    @classmethod
    def from_text(cls, text: str, source: PathLike = "calibration") -> "Calibration":
        remedy = "Give TI's calibration .mat, or a file from `radar-safe calibrate channels`"
        content = parse_json(text, source, remedy)
        if str(content.get("format")).strip().lower() != FORMAT:
            raise RadarSafeError(source, "is not a channel calibration", remedy)
        if content.get("version") not in (VERSION, str(VERSION)):
            cause = f"has format version {content.get('version')}, and this radar-safe reads version {VERSION}"
            raise RadarSafeError(source, cause, "Upgrade radar-safe")
        stored = validate(_File, content, source, remedy)
        delay_s, response, usable = np.zeros(SHAPE), np.ones(SHAPE, complex), np.zeros(SHAPE, bool)
        for row in stored.channels:
            at = (row.tx - 1, row.rx - 1)
            if usable[at]:
                raise RadarSafeError(source, f"lists TX{row.tx}-RX{row.rx} twice", "Remove one of the two")
            delay_s[at], response[at], usable[at] = row.delay_s, row.gain * np.exp(1j * row.phase_rad), True
        return cls(delay_s, response, usable, stored.frequency_hz, stored.origin, stored.quality, str(source))


def from_peaks(
    delay_s: np.ndarray, peak: np.ndarray, bin_s: float, reference: tuple[int, int], source: PathLike
) -> Calibration:
    """A calibration from the reflector's delay and complex value in each channel, both (tx, rx), NaN if unmeasured.

    A channel more than a range bin (`bin_s` of delay) from the median has locked on something else.
    """
    measured = np.isfinite(delay_s) & np.isfinite(peak)
    if not (measured & (peak != 0)).any():
        raise RadarSafeError(source, "is a failed calibration: no channel has a peak", AGAIN)
    median_s = np.median(delay_s[measured])
    usable = measured & (peak != 0) & (np.abs(delay_s - median_s) < bin_s * (1 - 1e-9))
    stray = int(measured.sum() - usable.sum())
    if usable.sum() < MIN_AGREEING * measured.sum():
        cause = f"is a failed calibration: {stray} of {measured.sum()} channels disagree about the reflector's range"
        raise RadarSafeError(source, cause, AGAIN)
    if not usable[reference]:
        tx, rx = np.unravel_index(np.where(usable, np.abs(delay_s - median_s), np.inf).argmin(), SHAPE)
        warn(
            f"{source}: the reference channel is stray or not in use, so channels are aligned to TX{tx + 1}-RX{rx + 1}"
        )
        reference = (int(tx), int(rx))
    quality = {
        "reflector_m": float(delay_s[usable].mean() * LIGHT_M_PER_S / 2),
        "range_spread_m": float(delay_s[usable].std() * LIGHT_M_PER_S / 2),
        "gain_spread_db": float(np.std(20 * np.log10(np.abs(peak[usable])))),
        "stray_channels": stray,
    }
    relative_s = np.where(usable, delay_s - delay_s[reference], 0)
    response = np.where(usable, peak, peak[reference]) / peak[reference]
    return Calibration(relative_s, response, usable, quality=quality, source=str(source))


def phase_only(calibration: Calibration) -> Calibration:
    """Leave the gains alone, as TI does: scaling a weak channel up would scale its noise too."""
    return replace(calibration, response=np.exp(1j * np.angle(calibration.response)))
