"""Echoes, interference and chip drift from plain geometry, without the product's simulator."""

import numpy as np

from radar_safe import open_capture
from radar_safe.radar.calibration.model import Calibration

LIGHT = 299_792_458.0
HALF_WAVE_M = LIGHT / 76.8e9 / 2
TX_LEFT_M = (np.array([11, 10, 9, 32, 28, 24, 20, 16, 12, 8, 4, 0]) - 16) * HALF_WAVE_M
TX_UP_M = np.array([6, 4, 1] + [0] * 9) * HALF_WAVE_M
RX_LEFT_M = (np.r_[11:15, 50:54, 46:50, 0:4] - 26.5) * HALF_WAVE_M
SAMPLES, NOISE = 128, 28  # the noise is complex, in counts rms
SENT_HZ = 77e9 + 78.986e12 * (6e-6 + np.arange(SAMPLES) / 8e6)
BOARD = Calibration(np.zeros((12, 16)), np.ones((12, 16), complex), np.ones((12, 16), bool))


def echo(metres, degrees, counts, m_per_s=0.0, *, loops=1, up=0.0, returns=None):
    """(loop, tx, rx, sample). `returns` is the azimuth from which a bounce comes back."""

    def leg_m(degrees, left_m, up_m):
        azimuth, elevation = np.radians([degrees, up])
        level_m, height_m = metres * np.cos(elevation), metres * np.sin(elevation)
        return np.hypot(np.hypot(level_m * np.cos(azimuth), level_m * np.sin(azimuth) - left_m), height_m - up_m)

    fired_s = 45e-6 * (12 * np.arange(loops)[:, None] + np.arange(12)[::-1] - 6 * loops)
    out_m = leg_m(degrees, TX_LEFT_M, TX_UP_M) + 2 * m_per_s * fired_s
    back_m = leg_m(degrees if returns is None else returns, RX_LEFT_M, 0)
    out, back = (np.exp(2j * np.pi * leg[..., None] * SENT_HZ / LIGHT).astype(np.complex64) for leg in (out_m, back_m))
    return counts * out[:, :, None] * back


def cube_of(targets, loops=1, seed=0):
    noise = np.random.default_rng(seed).standard_normal((loops, 12, 16, 2 * SAMPLES), np.float32).view(np.complex64)
    return sum(echo(*target, loops=loops) for target in targets) + NOISE / 2**0.5 * noise


def saved(path, cube, extra=""):
    """(loop, tx, rx, sample) as a capture, with `extra` lines in its settings."""
    np.save(path, cube.astype(np.complex64))
    path.with_suffix(".toml").write_text(
        f"slope_mhz_per_us = 78.986\nsample_rate_ksps = 8000\nsamples = {SAMPLES}\nloops = {len(cube)}\n"
        "start_frequency_ghz = 77\nidle_us = 5\nadc_start_us = 6\nramp_end_us = 40\nframe_period_ms = 100\n"
        f'transmitters = {list(range(cube.shape[1], 0, -1))}\naxes = ["loop", "tx", "rx", "sample"]\n{extra}'
    )
    return open_capture(path)


def crossed(cube, counts, length, share, at=None, seed=1):
    """With another radar's ramp crossing the band in `length` samples; and which chirps (loop, tx) it hit."""
    rng, cube = np.random.default_rng(seed), cube.copy()
    hit = rng.random(cube.shape[:2]) < share
    for loop, tx in np.argwhere(hit):
        since = np.arange(SAMPLES) - (rng.integers(1 - length // 2, SAMPLES - length // 2) if at is None else at)
        burst = counts * (since >= 0) * (since < length) * np.exp(1j * (np.pi * since**2 / length + rng.uniform(0, 7)))
        cube[loop, tx] += np.outer(np.exp(2j * np.arange(cube.shape[2])), burst)
    return cube, hit


def drift_rad(tx_deg, rx_deg):
    return np.radians(np.repeat(tx_deg, 3)[:, None] + np.repeat(rx_deg, 4))


def left_deg(refitted, true_rad, calibration=BOARD):
    """What the refit leaves of the drift, in degrees rms."""
    left = np.exp(1j * true_rad) * calibration.response / refitted.response
    return np.degrees(np.angle(left / left.mean()).std())
