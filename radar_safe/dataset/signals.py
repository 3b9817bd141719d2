"""The radar's side of a scenario: all that `range` would read to give the rows of the labelled frames."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import asdict

import h5py
import numpy as np

from radar_safe.dataset.layout import CHECKED, PADDED_SAMPLES, storable, write_array
from radar_safe.radar.antennas import RECEIVERS
from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame
from radar_safe.ranging.moving.frame import DopplerFrame, read_doppler
from radar_safe.ranging.options import read_background
from radar_safe.ranging.source import FrameSource
from radar_safe.support.errors import RadarSafeError, warn

ReadFrame = Callable[[int], Frame]


def write_labelled(group: h5py.Group, capture: Capture, read: ReadFrame, indices: list[int], moving: bool) -> None:
    def frames() -> Iterator[Frame]:
        for frame in map(read, indices):
            if moving:
                _write_doppler(group, read_doppler(capture, frame))
            yield frame

    _write_frames(group, capture, frames(), len(indices))
    write_array(group, "capture_time_s", np.asarray(capture.time_s, "<f8"))
    write_array(group, "first_frames", np.asarray(capture.first_frames, "<i8"))


def write_neighbours(group: h5py.Group, capture: Capture, read: ReadFrame, indices: list[int]) -> None:
    """The nearby frames, in which the people finder looks for breathing and sway."""
    source = FrameSource.of_capture(capture)
    if others := sorted({other for index in indices for other in source.neighbours(index)} - set(indices)):
        _write_frames(group.create_group("neighbours"), capture, _readable(read, others), len(others))


def write_background(group: h5py.Group, room: Capture, moving: bool) -> None:
    background = read_background(room, moving=moving)
    _write_frames(group, room, background.frames, len(background.frames))
    _write_frames(group.create_group("mean"), room, [background.frame], 1)
    if background.doppler:
        _write_doppler(group, background.doppler)
    group.attrs["radar_file"] = storable(room.path)


def _readable(read: ReadFrame, indices: Sequence[int]) -> Iterator[Frame]:
    for index in indices:
        try:
            yield read(index)
        except RadarSafeError as error:
            warn(f"a neighbouring frame is not stored: {error}")


def _write_frames(group: h5py.Group, capture: Capture, frames: Iterable[Frame], most: int) -> None:
    """Store the capture's waveform and the zero-Doppler signals of up to `most` frames, one in memory at a time."""
    (tx, rx), length = capture.channels, capture.waveform.samples
    shape = (most, len(tx), max(length, PADDED_SAMPLES))
    chunk = (1, min(len(tx), RECEIVERS), shape[2])  # so that one signal is read without its whole frame
    signals = group.create_dataset("signals", shape, "<c8", chunks=chunk, **CHECKED)
    signals.attrs["length"] = length
    indices = []
    for row, frame in enumerate(frames):
        padded = np.zeros(shape[1:], np.complex64)  # dead channels stay zero
        padded[frame.has(tx, rx), :length] = frame.samples
        signals[row] = padded
        indices.append(frame.index)
    signals.resize(len(indices), axis=0)
    write_array(group, "tx", tx.astype("<i2"))
    write_array(group, "rx", rx.astype("<i2"))
    write_array(group, "frame", np.asarray(indices, "<i8"))
    write_array(group, "time_s", np.asarray(capture.time_s, "<f8")[indices])
    group.create_group("waveform").attrs.update(asdict(capture.waveform))


def _write_doppler(parent: h5py.Group, doppler: DopplerFrame) -> None:
    """One frame's Doppler bins, on the channels that are not dead in it."""
    group = parent.create_group(f"doppler/{doppler.still.index}")
    write_array(group, "still", doppler.still.samples)
    for name in ("bins", "noise", "threshold"):
        write_array(group, name, getattr(doppler, name))
    # Spectra are mostly noise, which would take far longer to compress than to compute, for little gain.
    stored = {**CHECKED, "shuffle": False, "compression_opts": 0, "chunks": (1, *doppler.spectra.shape[1:])}
    group.create_dataset("spectra", data=doppler.spectra, **(stored if len(doppler.bins) else {}))
