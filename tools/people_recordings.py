"""Short simulated recordings of widely varied sites, from which the shipped people model is fitted."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

from radar_safe.radar.antennas import ALL_RX, ALL_TX
from radar_safe.radar.calibration.model import Calibration, phase_only
from radar_safe.radar.frame import Frame
from radar_safe.ranging.background import Background
from radar_safe.ranging.moving.frame import DopplerFrame, doppler_frame
from radar_safe.ranging.source import FrameSource
from radar_safe.simulation.solids import Piece
from tools.scenes import MeasuredBoard, Scene, true_walls_m
from tools.varied_rooms import Site, draw_site

HEAD_COUNTS = (0, 1, 1, 2, 2, 3, 4, 5, 6, 8, 10)
DURATIONS_S = (0.3, 0.6, 1.0, 1.0, 1.0, 1.0, 2.0, 4.0)
BACKGROUND_S = (0.1, 0.3, 0.6, 0.9)
RECORDINGS_PER_SITE = 3
FIRST_CLUTTERED, FIRST_NEAR = 1000, 1110
WALKING_SHARE, POINT_SHARE = 0.22, 0.15  # of the sites; in the latter, bodies are a few points and cast no shadows


@dataclass(frozen=True)
class Recording:
    """One frame with its neighbours, and all that `range` could be given with it."""

    time_s: np.ndarray
    frames: dict[int, Frame]
    index: int
    doppler: DopplerFrame | None
    background: Background
    calibration: Calibration
    walls_m: np.ndarray
    torsos_m: np.ndarray  # (person, xyz)
    changed: list[Piece]  # the furniture that is not where the background has it
    restless: list[Piece]  # fans and curtains
    kinds: frozenset[str]

    def source(self, *, with_neighbours: bool = True) -> FrameSource:
        source = FrameSource(
            self.time_s, self.frames.__getitem__, lambda other: with_neighbours and other in self.frames
        )
        return replace(source, doppler={self.index: self.doppler}.__getitem__) if self.doppler else source


def site_recordings(seed: int) -> Iterator[Recording]:
    """From `FIRST_CLUTTERED` on, all sites have bodies of points, among far more clutter than a simulated room has.

    From `FIRST_NEAR` on, these bodies are also near enough for a strong double bounce.
    """
    site, rng = draw_site(seed), np.random.default_rng([seed, 2])
    style = rng.choice(
        ["walking", "points", "standing"], p=[WALKING_SHARE, POINT_SHARE, 1 - WALKING_SHARE - POINT_SHARE]
    )
    if seed >= FIRST_CLUTTERED:
        site, style = replace(site, empty=_cluttered(site.empty, rng)), "points"
    if seed >= FIRST_NEAR:
        site = replace(
            site, empty=replace(site.empty, crowd=replace(site.empty.crowd, range_m=(0.5, rng.uniform(2, 5))))
        )
        style = "near"
    empty = [site.empty.frame(time_s) for time_s in BACKGROUND_S]
    background = replace(Background.from_frames(empty[: rng.choice([1, 4, 4])]), frames=tuple(empty))
    if style == "walking":
        background = replace(background, doppler=_doppler(site.empty, 0.1, empty[0])[1])
    calibration = _aged(site.empty.board.calibration(site.empty.waveform), rng)
    for number in range(RECORDINGS_PER_SITE):
        yield _record(site, number, str(style), background, calibration, rng)


def _record(
    site: Site, number: int, style: str, background: Background, calibration: Calibration, rng: np.random.Generator
) -> Recording:
    duration_s, count = rng.choice(DURATIONS_S), int(rng.choice(HEAD_COUNTS))
    count = {"walking": min(count, 5), "points": count + count // 2, "near": (count + 2) // 3}.get(style, count)
    scene, kinds = site.recording(number, count, walking=style == "walking", duration_s=duration_s)
    time_s = np.arange(0, duration_s + 1e-6, scene.waveform.frame_period_s)
    index = int(rng.integers(len(time_s)))
    torsos_m = scene.truth(time_s[index], lidar=False)[["radar_x_m", "radar_y_m", "radar_z_m"]].to_numpy()
    read: Callable[[float], Frame] = scene.frame
    doppler = None
    if style in ("points", "near"):
        rig_m = rng.uniform(0.1, 0.5) if style == "near" else 0.0
        read, kinds = _with_point_bodies(scene, torsos_m, rig_m, rng), kinds - {"seated", "children"}
    wear = 1 + rng.uniform(0, 0.03) * _smooth_noise(scene.waveform.samples, rng)  # real clutter never cancels exactly
    others = FrameSource(time_s, read).neighbours(index)
    frames = {each: _worn(read(time_s[each]), wear) for each in others}
    if style == "walking":
        frames[index], doppler = _doppler(scene, time_s[index], background.frame, wear)
    else:
        frames[index] = _worn(read(time_s[index]), wear)
    before = site.empty.room
    changed = [] if "nudged" in kinds else [piece for piece in scene.room.furniture if piece not in before.furniture]
    restless: list[Piece] = [piece for piece in scene.room.furniture if piece.orbits]
    walls_m = misplace_walls(true_walls_m(before), rng) if rng.random() < 0.4 else true_walls_m(before)
    rest = (walls_m, torsos_m, changed, restless, kinds | {style})
    return Recording(time_s, frames, index, doppler, background, calibration, *rest)


def _cluttered(scene: Scene, rng: np.random.Generator) -> Scene:
    """With up to 300 echoes anywhere, which nothing shadows, as in real frames."""
    count, board = rng.integers(20, 300), scene.board
    range_m, azimuth_rad = rng.uniform([1, -1.2], [scene.waveform.max_range_m, 1.2], (count, 2)).T
    points_m = range_m[:, None] * np.column_stack([np.cos(azimuth_rad), np.sin(azimuth_rad), rng.normal(0, 0.1, count)])
    counts = 100 / range_m**2 * 10 ** ((rng.uniform(-10, 15) + rng.normal(0, 10, count)) / 20)
    signals = board.signals(scene.waveform, points_m, counts * np.exp(2j * np.pi * rng.random(count)))
    recorded = signals.reshape(*board.gain.shape, -1) / board.gain[..., None]
    return replace(scene, board=MeasuredBoard(**vars(board), recorded=recorded))


def misplace_walls(walls_m: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """As from a poor scan: the walls are 5 cm and 1 degree rms out of place, and a fifth of each is missing."""
    corners = walls_m @ [1, 1j] * np.exp(1j * np.radians(rng.normal())) + rng.normal(0, 0.05, 2) @ [1, 1j]
    gap = rng.uniform(0, 0.8, (len(corners), 1))
    shares = np.hstack([0 * gap, gap, gap + 0.2, 0 * gap + 1])
    ends = (corners[:, :1] + shares * np.diff(corners)).reshape(-1, 2)
    return np.stack([ends.real, ends.imag], axis=-1)


def _doppler(scene: Scene, time_s: float, like: Frame, wear: np.ndarray | float = 1) -> tuple[Frame, DopplerFrame]:
    chirps = scene.chirps(time_s)
    mean = _worn(replace(like, samples=chirps.mean(axis=0)), wear)
    doppler = doppler_frame(chirps, mean)
    return mean, doppler if doppler.still is mean else doppler.with_still(_worn(doppler.still, wear))


def _worn(frame: Frame, wear: np.ndarray | float) -> Frame:
    return replace(frame, samples=np.fft.ifft(np.fft.fft(frame.samples) * wear).astype(np.complex64))


def _smooth_noise(samples: int, rng: np.random.Generator) -> np.ndarray:
    noise = gaussian_filter1d(rng.standard_normal((samples, 2)) @ [1, 1j], 8, mode="wrap")
    return noise / np.sqrt(np.mean(abs(noise) ** 2))


def _aged(calibration: Calibration, rng: np.random.Generator) -> Calibration:
    """With the errors of a real one: noise in each channel's phase, gain and delay, and often no gains at all."""
    size, shape = rng.random(), calibration.response.shape
    response = calibration.response * np.exp(size * (rng.normal(0, 0.1, shape) + 1j * rng.normal(0, 0.15, shape)))
    aged = replace(calibration, response=response, delay_s=calibration.delay_s + size * rng.normal(0, 15e-12, shape))
    return phase_only(aged) if rng.random() < 0.5 else aged


def _with_point_bodies(
    scene: Scene, torsos_m: np.ndarray, rig_m: float, rng: np.random.Generator
) -> Callable[[float], Frame]:
    """Frames in which each body is its torso's point and up to eight weaker ones, most of them behind it.

    From as near as `rig_m`, a second trip by way of the board would be as strong as the first.
    """
    limbs, front_m = rng.choice([0, 2, 4, 6, 8]), rng.choice([0, 0, 0.1])
    points_m, amplitude = [np.empty((0, 3))], [np.empty(0)]
    for torso_m in torsos_m:
        behind = torso_m / np.linalg.norm(torso_m)
        axes = np.array([behind, [-behind[1], behind[0], 0], [0, 0, 1]])
        offsets_m = rng.uniform([-front_m, -0.25, -0.8], [0.25, 0.25, 0.6], (limbs, 3))
        counts = 400 / (torso_m @ torso_m) * 10 ** ((scene.gain_db + rng.normal(0, 4)) / 20)
        points_m.append(np.vstack([torso_m, torso_m + offsets_m @ axes]))
        amplitude.append(counts * np.r_[1, rng.uniform(0.1, 0.8, limbs)] * np.exp(2j * np.pi * rng.random(limbs + 1)))
    hz, phase_rad, sway_m = rng.uniform([0.1, 0, 0.0003], [0.5, 2 * np.pi, 0.004], (len(torsos_m), 3)).T
    bare, range_m = replace(scene, people=()), np.linalg.norm(np.vstack(points_m), axis=1)
    bias_m = rng.uniform(-0.05, 0.15) if rig_m else 0  # the board's own delay counts only once
    leakage = scene.board.signals(scene.waveform, np.empty((0, 3)), np.empty(0))

    def frame(time_s: float) -> Frame:
        nearer_m = np.repeat(sway_m * np.sin(2 * np.pi * hz * time_s + phase_rad), limbs + 1)
        turned = np.concatenate(amplitude) * np.exp(4j * np.pi * nearer_m / scene.waveform.wavelength_m)
        again = turned**2 / abs(turned) * (rig_m / range_m) ** 2
        echoes = np.vstack([*points_m, np.vstack(points_m) * (2 - bias_m / range_m[:, None])]), np.append(turned, again)
        bodies, room = scene.board.signals(scene.waveform, *echoes) - leakage, bare.frame(time_s)
        return replace(room, samples=room.samples + bodies[room.has(ALL_TX, ALL_RX)])

    return frame
