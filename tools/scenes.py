"""Simulated scenes that give their frames and scans in memory, for the training recipes, the studies and the tests."""

from dataclasses import dataclass, replace

import numpy as np

from radar_safe.lidar.scan import Scan
from radar_safe.radar.antennas import ALL_RX, ALL_TX
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import Waveform
from radar_safe.simulation import scene
from radar_safe.simulation.beat import MOVING_S, STILL_S
from radar_safe.simulation.board import Board
from radar_safe.simulation.room import Room, RoomKind
from radar_safe.simulation.vlp16 import TURN_S, Sweep


@dataclass(frozen=True)
class Scene(scene.Scene):
    """The simulator's scene, with what the readers would give for its files."""

    def chirps(self, time_s: float = 0.0) -> np.ndarray:
        """(loop, channel, sample) with noise, as `Capture.chirps` gives them."""
        signals = self.signals(time_s)[:, self._channels]
        return with_noise(signals, self.waveform.loops, self._rng(0, time_s), self.noise_power)

    def frame(self, time_s: float = 0.0) -> Frame:
        """The mean over loops, with noise. For speed, those who stand are held still within the frame."""
        signals = self.signals(time_s, MOVING_S if self.has_walkers else STILL_S).mean(axis=0)[self._channels]
        samples = with_noise(signals, 1, self._rng(1, time_s), self.noise_power)[0]
        tx, rx = ALL_TX[self._channels], ALL_RX[self._channels]
        index = round(time_s / self.waveform.frame_period_s)
        return Frame(samples, tx, rx, self.waveform, index, time_s, self.upside_down)

    def scan(self, start_s: float = 0.0) -> Scan:
        """The noisy points of the LiDAR's turn that starts at `start_s`."""
        return Scan(str(round(start_s / TURN_S)), start_s, noisy_points_m(self.sweep(start_s), self._rng(2, start_s)))

    @property
    def _channels(self) -> np.ndarray | slice:
        used = np.isin(ALL_TX, self.waveform.slot_tx)
        return slice(None) if used.all() else used


@dataclass(frozen=True, eq=False)
class MeasuredBoard(Board):
    response: np.ndarray | None = None  # (tx, rx, sample) complex: a real board's, which multiplies every echo
    recorded: np.ndarray | None = None  # (tx, rx, sample) complex: a real frame, in place of the simulated leakage

    def echo_factor(self, sent_hz: np.ndarray) -> np.ndarray:
        return super().echo_factor(sent_hz) * (1 if self.response is None else self.response)

    def own_signal(self, waveform: Waveform, sent_hz: np.ndarray) -> np.ndarray:
        return super().own_signal(waveform, sent_hz) if self.recorded is None else self.recorded

    def calibration(self, waveform: Waveform) -> Calibration:
        if self.response is not None:
            raise ValueError("a measured board's calibration is the file that it was measured from")
        return super().calibration(waveform)


def measured_board(response: np.ndarray, recorded: np.ndarray | None = None) -> Board:
    """A board with a real one's `response`, for the waveform that it was measured with.

    A `recorded` frame adds the real leakage and the real room's clutter, which nothing shadows.
    """
    ones = np.ones(response.shape[:2])
    ideal = replace(Board.random(0), gain=ones, delay_s=0 * ones, damping_per_hz=0 * ones)
    return MeasuredBoard(**vars(ideal), response=response, recorded=recorded)


def empty_scene(kind: str | RoomKind, seed: int, board: Board | None = None) -> Scene:
    """A random room of this kind, through `board` or a random one. `replace` sets anything else."""
    return Scene(Room.random(seed, kind), (), board or Board.random(seed), seed=seed)


def true_walls_m(room: Room) -> np.ndarray:
    """(wall, end, xy)."""
    return np.stack([room.shell.corners_m, np.roll(room.shell.corners_m, -1, axis=0)], axis=1)


def with_noise(signals: np.ndarray, loops: int, rng: np.random.Generator, power: float) -> np.ndarray:
    """(loop, channel, sample) from `signals` of one loop or of all, with noise that leaves `power` in their mean."""
    noisy = rng.standard_normal((loops, *signals.shape[-2:], 2), dtype=np.float32).view(np.complex64)[..., 0]
    noisy *= np.float32(np.sqrt(power * loops / 2))
    noisy += signals
    return noisy


def noisy_points_m(turn: Sweep, rng: np.random.Generator) -> np.ndarray:
    """One turn's cloud (point, 3) in the LiDAR's frame."""
    distance_m = turn.measure_m(rng)
    return (turn.directions * distance_m[:, None])[distance_m > 0]
