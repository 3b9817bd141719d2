"""Recognising a capture by its samples, whatever its name and whichever of its frames a dataset holds."""

import hashlib
from collections.abc import Collection

import numpy as np

from radar_safe.radar.frame import Frame

PAPER_TIME_S = 0.5  # the paper uses this frame of each capture; it is the default, and it identifies the capture


def nearest_paper_time(time_s: np.ndarray, first_frames: Collection[int]) -> list[int]:
    """All frames, the nearest to the paper's time first. Those that start a recording come last."""
    return sorted(range(len(time_s)), key=lambda index: (index in first_frames, abs(time_s[index] - PAPER_TIME_S)))


def content_id(frame: Frame) -> str:
    """A hash of whether each sample rises or falls, which noise makes unique and rounding does not change."""
    rises = np.diff([frame.samples.real, frame.samples.imag]) > 0
    return hashlib.sha256(np.packbits(rises).tobytes()).hexdigest()[:32]
