from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from radar_safe.simulation.board import DEFAULT_WAVEFORM
from radar_safe.simulation.capture_writer import write_capture


@pytest.fixture(scope="session")
def sample():
    return Path(__file__).parents[2] / "sample_data"


@pytest.fixture(scope="session")
def taped():
    """Write a small scenario of plain tones, whose labels are typed and need no LiDAR."""

    def write(folder, ranges_m, *, frames=2, samples=64, seed=0):
        waveform = replace(DEFAULT_WAVEFORM, loops=1, samples=samples)
        cycles = np.outer(ranges_m, np.arange(samples)) / waveform.max_range_m
        signal = np.tile(100 * np.exp(2j * np.pi * cycles).sum(axis=0), (192, 1))
        write_capture(folder / "radar", waveform, [signal] * frames, 4.0, seed)
        (folder / "labels.csv").write_text("range_m\n" + "".join(f"{range_m}\n" for range_m in ranges_m))
        return folder

    return write
