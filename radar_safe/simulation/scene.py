"""A room with people, as the radar and the LiDAR both see it, and the truth. Nothing here touches a file."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from radar_safe.dsp.spectra import phasors
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.radar.waveform import Waveform
from radar_safe.simulation.beat import MOVING_S, STILL_S, Paths, chirp_times_s
from radar_safe.simulation.board import DEFAULT_WAVEFORM, NOISE_POWER, Board
from radar_safe.simulation.body import Person
from radar_safe.simulation.changes import Change
from radar_safe.simulation.physics import STANDING_ADULTS, TYPICAL_PHYSICS, Crowd, Physics
from radar_safe.simulation.placing import chair_under, place_people
from radar_safe.simulation.propagation import Legs
from radar_safe.simulation.room import Room
from radar_safe.simulation.scattering import Lighting
from radar_safe.simulation.solids import length
from radar_safe.simulation.vlp16 import DEFAULT_EXTRINSICS, TURN_S, Sweep, sweep
from radar_safe.simulation.walking import set_walking

ANY_WAY_DEG = 90.0  # to either side of facing the radar or away from it


@dataclass(frozen=True)
class Scene:
    """One recording. Both sensors and the truth share its clock, and a radar frame's time is that of its middle."""

    room: Room
    people: tuple[Person, ...]
    board: Board
    waveform: Waveform = DEFAULT_WAVEFORM
    gain_db: float = 0.0  # of the echoes; noise and leakage stay as they are
    upside_down: bool = False
    bounces: int = 1  # the most in each leg of a path
    noise_power: float = NOISE_POWER
    extrinsics: Extrinsics = DEFAULT_EXTRINSICS
    seed: int = 0  # of the noise, and of where the fans and curtains are in their motion
    physics: Physics = TYPICAL_PHYSICS
    crowd: Crowd = STANDING_ADULTS  # whom `occupied` brings in

    def changed(self, *changes: Change, seed: int = 0) -> Self:
        """This scene after some of the functions in `changes.py`. People come last: call `occupied` on the result."""
        room, rng = self.room, np.random.default_rng([self.room.seed, len(self.room.furniture), seed])
        for change in changes:
            room = change(room, rng)
        return replace(self, room=room)

    def occupied(
        self, count: int, seed: int, *, speed_m_per_s: float = 0.0, duration_s: float = 6.0, in_sight: bool = True
    ) -> Self:
        """Another recording of this room, with `count` people who face any way, through a board that has drifted.

        With a speed they walk for `duration_s`. With `in_sight` they start where both sensors see every torso, as far
        as the room allows. Those who sit bring their chairs.
        """
        rng = np.random.default_rng([self.seed, count, seed])
        sensors_m = np.array([np.zeros(2), self.extrinsics.to_radar(np.zeros(3))[:2]]) if in_sight else None
        people = place_people(self.room, count, rng, max_turn_deg=ANY_WAY_DEG, seen_from_m=sensors_m, crowd=self.crowd)
        chairs = [piece for person in people for piece in chair_under(person)]
        room = self.room.refurnished(*self.room.furniture, *chairs) if chairs else self.room
        drift_seed, noise_seed = (int(each) for each in rng.integers(2**31, size=2))
        if speed_m_per_s and people:
            people = set_walking(room, people, self.crowd, speed_m_per_s, duration_s, rng)
        return replace(self, room=room, people=tuple(people), board=self.board.drifted(drift_seed), seed=noise_seed)

    @property
    def has_walkers(self) -> bool:
        return any(person.walk for person in self.people)

    def signals(self, time_s: float, instants_s: np.ndarray = MOVING_S) -> np.ndarray:
        """(loop, 192, sample) without noise. There is one loop for all if nothing moves, or with `STILL_S`."""
        lighting = Lighting.at(self._legs, self.people, time_s, instants_s, self.gain_db)
        groups = [lighting.room_paths(), lighting.body_paths()] if self.people else [lighting.room_paths()]
        groups = [Paths.join(groups)] if len(instants_s) == 1 else groups
        signals = self.board.record(self.waveform, *groups, upside_down=self.upside_down)
        if any(piece.orbits for piece in self.room.furniture):
            signals = signals + self._orbit_signals(lighting, time_s)
        return signals

    def sweep(self, start_s: float = 0.0) -> Sweep:
        """The LiDAR's turn that starts at `start_s`, without noise. It looks ahead half a turn later."""
        return sweep(self.room, self.people, self.extrinsics, start_s)

    def truth(self, time_s: float = 0.0, *, lidar: bool = True) -> pd.DataFrame:
        """One row for each person, about the point of the torso's surface that is nearest to the radar.

        `torso_in_sight` is the LiDAR's share of the torso; without `lidar` it is empty, which is faster. `shadow_db` is
        the radar's loss, both ways, to other people and furniture.
        """
        torsos_m = np.reshape([person.torso_points_m(time_s + MOVING_S) for person in self.people], (-1, 3, 3))
        return point_truth(torsos_m[:, 1] @ self.room.tilt, self.waveform).assign(
            torso_in_sight=self.sweep(time_s - TURN_S / 2).torso_share.round(2) if lidar else np.nan,
            person=np.arange(len(self.people)),
            time_s=round(time_s, 6),
            velocity_m_per_s=((length(torsos_m[:, 2]) - length(torsos_m[:, 0])) / np.ptp(MOVING_S)).round(4),
            shadow_db=self._shadows_db(torsos_m[:, 1], time_s).round(1),
        )

    @cached_property
    def _legs(self) -> Legs:
        return Legs(self.room, self.bounces, self.physics)

    def _orbit_signals(self, lighting: Lighting, time_s: float) -> np.ndarray:
        """(loop, 192, sample) from fans and curtains, or the mean over loops for a still `lighting`.

        A blade turns too fast for three instants. It echoes from where it is at the frame's middle, and each chirp
        gets the phase of its true distance.
        """
        time_s += self._rng(3, 0.0).uniform(0, 1000)  # each recording starts at another point of their motion
        loop_s, slot_s = chirp_times_s(self.waveform)
        echoes, farther_m = [], []
        for piece in self.room.furniture:
            for orbit in piece.orbits:
                point_m = piece.from_local(orbit.points_m(np.array([time_s])))
                paths = lighting.point_paths(self._legs, point_m, np.sqrt([orbit.section_m2]))
                echoes.append(self.board.echoes(self.waveform, paths, self.upside_down)[0])
                chirp_m = piece.from_local(orbit.points_m(time_s + slot_s[:, None] + loop_s))
                farther_m.append(length(chirp_m) - length(point_m))
        phases = phasors(4 * np.pi * np.stack(farther_m, axis=-1) / self.waveform.wavelength_m)  # (tx, loop, orbit)
        phases = phases.mean(axis=1, keepdims=True) if len(lighting.instants_s) == 1 else phases
        signals = phases @ np.stack(echoes, axis=1).reshape(len(slot_s), len(echoes), -1)
        return signals.swapaxes(0, 1).reshape(phases.shape[1], -1, self.waveform.samples)

    def _rng(self, stream: int, time_s: float) -> np.random.Generator:
        return np.random.default_rng([self.seed, stream, round(time_s * 1e6) % 2**63])

    def _shadows_db(self, torsos_m: np.ndarray, time_s: float) -> np.ndarray:
        direct, everyone = Legs(self.room, 0, self.physics), np.arange(len(self.people))
        bodies = Lighting.at(direct, self.people, time_s, STILL_S, 0.0).bodies[0]
        one_way_db = [
            direct.shadows_db(torso_m[None, None], bodies[everyone != index], np.array([-1])).item()
            for index, torso_m in enumerate(torsos_m)
        ]
        return 2 * np.array(one_way_db)


def point_truth(positions_m: np.ndarray, waveform: Waveform) -> pd.DataFrame:
    """What the radar should read for points (point, 3) in its own frame."""
    range_m, (x_m, y_m, z_m) = length(positions_m), positions_m.T
    beat_hz = range_m / waveform.max_range_m * waveform.sample_rate_hz
    azimuth_deg = np.degrees(np.arctan2(y_m, x_m))
    columns = {"range_m": range_m, "beat_hz": beat_hz, "azimuth_deg": azimuth_deg}
    return pd.DataFrame(columns | {"radar_x_m": x_m, "radar_y_m": y_m, "radar_z_m": z_m}).round(6)
