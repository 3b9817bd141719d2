"""The plain chain, against which speed.py measures: read, range FFT, Doppler FFT, power, and the profile's peak.

python tools/studies/plain_chain.py CAPTURE FRAMES LOOPS SAMPLES
"""

import sys
from pathlib import Path

import numpy as np
import scipy.fft

CHIPS, SLOTS, RECEIVERS = ("master", "slave1", "slave2", "slave3"), 12, 4


def read_chirps(folder: Path, index: int, loops: int, samples: int) -> np.ndarray:
    """`(loop, channel, sample)` in single precision."""
    words = loops * SLOTS * samples * RECEIVERS * 2
    chirps = np.empty((loops, SLOTS, len(CHIPS), RECEIVERS, samples), np.complex64)
    for number, chip in enumerate(CHIPS):
        stored = np.fromfile(folder / f"{chip}_0000_data.bin", "<i2", words, offset=2 * words * index)
        values = stored.astype(np.float32).view(np.complex64).reshape(loops, SLOTS, samples, RECEIVERS)
        chirps[:, :, number] = values.swapaxes(2, 3)
    return chirps.reshape(loops, -1, samples)


def range_doppler_power(chirps: np.ndarray) -> np.ndarray:
    """`(loop, channel, sample)` to `(doppler, range)`."""
    spectra = scipy.fft.fft(chirps * np.hanning(chirps.shape[-1]).astype(np.float32), overwrite_x=True)
    spectra = scipy.fft.fft(spectra, axis=0, overwrite_x=True)
    return (spectra.real**2 + spectra.imag**2).sum(axis=1)


if __name__ == "__main__":
    frames, loops, samples = map(int, sys.argv[2:])
    for index in range(1, frames + 1):
        print(index, range_doppler_power(read_chirps(Path(sys.argv[1]), index, loops, samples))[0].argmax())
