"""A VLP-16 as its manual describes it, inside a sphere that grows, so that a point's distance tells its time."""

import numpy as np

from radar_safe.lidar.formats.packets import PACKET

START_S = 1.7e9
BLOCK_S = 110.592e-6
FIRING_S = 1e-6 * (55.296 * (np.arange(32) // 16) + 2.304 * (np.arange(32) % 16))
ELEVATION_RAD = np.radians(np.tile([-15, 1, -13, 3, -11, 5, -9, 7, -7, 9, -5, 11, -3, 13, -1, 15], 2))
RADIUS_M, GROWTH_M_PER_S = 5.0, 10.0


def true_time_s(points_m):
    return START_S + (np.linalg.norm(points_m, axis=1) - RADIUS_M) / GROWTH_M_PER_S


def azimuth_deg(points_m):
    return np.degrees(np.arctan2(points_m[:, 1], points_m[:, 0]))


def firings(turns, rpm=600, view_deg=360, start_deg=180):
    """The times and clockwise azimuths (block, 32) of the blocks in view, in whole packets."""
    time_s = BLOCK_S * np.arange(int(turns * 60 / rpm / BLOCK_S))[:, None] + FIRING_S
    clockwise_deg = (start_deg + 6 * rpm * time_s) % 360
    sent = np.flatnonzero(np.abs((clockwise_deg[:, 0] + 180) % 360 - 180) <= view_deg / 2)
    sent = sent[: len(sent) // 12 * 12]
    return time_s[sent], clockwise_deg[sent]


def packets(*args, **options):
    time_s, clockwise_deg = firings(*args, **options)
    records = np.zeros(len(time_s) // 12, PACKET)
    records["mode"], records["product"], records["microseconds"] = 0x37, 0x22, time_s[::12, 0] * 1e6
    records["blocks"]["flag"] = 0xEEFF
    records["blocks"]["azimuth"] = np.round(100 * clockwise_deg[:, 0]).reshape(-1, 12) % 36000
    records["blocks"]["returns"]["distance"] = np.round(500 * (RADIUS_M + GROWTH_M_PER_S * time_s)).reshape(-1, 12, 32)
    return records


def points(*args, **options):
    """(point, 3), in firing order."""
    time_s, clockwise_deg = firings(*args, **options)
    level = np.cos(ELEVATION_RAD) * np.exp(-1j * np.radians(clockwise_deg))
    beams = np.stack([level.real, level.imag, np.broadcast_to(np.sin(ELEVATION_RAD), level.shape)], axis=-1)
    return (beams * (RADIUS_M + GROWTH_M_PER_S * time_s)[..., None]).reshape(-1, 3)
