"""Widely varied simulated sites, for training the people finder and for testing it on kinds that it has not seen.

site = draw_site(seed)
background = site.empty.frame()
scene, kinds = site.recording(0, people=3)
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from radar_safe.radar.settings.model import TI_SLOT_TX
from radar_safe.radar.waveform import LIGHT_M_PER_S, Waveform
from radar_safe.simulation import changes
from radar_safe.simulation.board import DEFAULT_WAVEFORM, NOISE_POWER
from radar_safe.simulation.changes import log_uniform
from radar_safe.simulation.physics import Crowd, Physics
from radar_safe.simulation.room import FURNITURE, RoomKind
from radar_safe.support.errors import RadarSafeError
from tools.scenes import Scene, empty_scene

# Each kind's chance. Those of a site are in its empty room too; those of a recording came after it.
SITE_KINDS = {"panels": 0.35, "fan": 0.2, "curtain": 0.2, "two_bounces": 0.15}
RECORDING_KINDS = {"moved": 0.35, "brought": 0.25, "taken": 0.15, "nudged": 0.35, "seated": 0.3, "children": 0.25}
WALL_KINDS = {"plasterboard": 0.35, "concrete": 0.27, "glass": 0.3, "metal": 0.08}
# The transmitters that fire, and their odds: all, the nine of the horizontal row, and the six or three at its end.
SLOTS = {TI_SLOT_TX: 0.65, tuple(range(12)): 0.1, TI_SLOT_TX[:9]: 0.15, TI_SLOT_TX[:6]: 0.06, TI_SLOT_TX[:3]: 0.04}
WIDEST_SWEEP_HZ = 3.6e9
Option = TypeVar("Option")


@dataclass(frozen=True)
class Site:
    empty: Scene  # its recording is the background, and its room has the walls as they were scanned
    kinds: frozenset[str]  # from SITE_KINDS and WALL_KINDS
    without: frozenset[str]

    def recording(
        self, seed: int, people: int, *, walking: bool = False, duration_s: float = 2.0
    ) -> tuple[Scene, frozenset[str]]:
        """A later recording, and all its kinds. It has fewer than `people` if they do not fit, and may have none."""
        rng = np.random.default_rng([self.empty.seed, seed, 1])
        kinds = _draw_kinds(RECORDING_KINDS, self.without, rng)
        later: dict[str, changes.Change] = {
            "moved": partial(changes.move_furniture, count=int(rng.integers(1, 5))),
            "brought": changes.bring_in,
            "taken": changes.take_out,
            "nudged": changes.nudge,
        }
        crowd = replace(
            self.empty.crowd,
            seated_share=rng.uniform(0.3, 1) * ("seated" in kinds),
            child_share=rng.uniform(0.3, 0.8) * ("children" in kinds),
            standing_share=rng.choice([0, 0.4]),
            stopping_share=rng.choice([0, 0.5]),
        )
        scene = replace(self.empty, crowd=crowd).changed(*(later[kind] for kind in later if kind in kinds), seed=seed)
        speed_m_per_s, in_sight = rng.uniform(0.4, 1.7) * walking, rng.random() < 0.6
        while True:
            try:
                scene = scene.occupied(
                    people, seed, speed_m_per_s=speed_m_per_s, duration_s=duration_s, in_sight=in_sight
                )
                return scene, kinds | self.kinds
            except RadarSafeError:
                people -= 1


def draw_site(seed: int, without: frozenset[str] = frozenset()) -> Site:
    """A room, a rig and their physics. Neither the site nor its recordings have a kind that is in `without`."""
    rng = np.random.default_rng([seed, 0])
    walls = _choose({name: odds for name, odds in WALL_KINDS.items() if name not in without}, rng)
    kinds, waveform = _draw_kinds(SITE_KINDS, without, rng), _waveform(rng)
    scene = replace(
        empty_scene(_room_kind(walls, rng), seed),
        waveform=waveform,
        gain_db=rng.uniform(-10, 12),
        noise_power=NOISE_POWER * 10 ** rng.uniform(-0.3, 0.5),
        bounces=2 if "two_bounces" in kinds else 1,
        physics=_physics(rng),
        crowd=_crowd(waveform, rng),
    )
    fittings = [changes.add_panel] * rng.integers(1, 4) * ("panels" in kinds)
    fittings += [changes.add_fan] * ("fan" in kinds) + [changes.add_curtain] * ("curtain" in kinds)
    return Site(scene.changed(*fittings), kinds | {walls}, frozenset(without))


def _room_kind(walls: str, rng: np.random.Generator) -> RoomKind:
    length_m, width_m = log_uniform(rng, 5.5, 22), log_uniform(rng, 2.4, 12)
    pieces = rng.integers(1, 3 + min(int(length_m * width_m / 8), 10))
    furniture = tuple(map(str, rng.choice(list(FURNITURE), pieces)))
    return RoomKind((length_m, width_m, rng.uniform(2.4, 4.0)), walls, (0, min(7 * width_m, 35)), furniture, (0.7, 1.7))


def _waveform(rng: np.random.Generator) -> Waveform:
    """Range bins of 4 to 15 cm, out to 8 m at least. A third of the sites have the ramp of TI's example."""
    loops = int(rng.choice([8, 16, 32, 64], p=[0.15, 0.5, 0.25, 0.1]))
    if rng.random() < 1 / 3:
        return replace(DEFAULT_WAVEFORM, loops=loops)
    samples, sample_rate_hz = _choose({128: 0.3, 256: 0.6, 512: 0.1}, rng), rng.choice([5e6, 8e6, 10e6])
    sweep_hz = log_uniform(rng, 1e9, min(WIDEST_SWEEP_HZ, LIGHT_M_PER_S * samples / (2 * 8.0)))
    sampled_s, slot_tx = samples / sample_rate_hz, _choose(SLOTS, rng)
    chirp_period_s = sampled_s + rng.uniform(12e-6, 40e-6)
    return replace(
        DEFAULT_WAVEFORM,
        slope_hz_per_s=sweep_hz / sampled_s,
        sample_rate_hz=sample_rate_hz,
        samples=samples,
        loops=min(loops, int(0.04 / (len(slot_tx) * chirp_period_s))),  # the chirps fit the shortest frame
        slot_tx=slot_tx,
        chirp_period_s=chirp_period_s,
        frame_period_s=_choose({0.05: 0.2, 0.1: 0.6, 0.2: 0.2}, rng),
    )


def _physics(rng: np.random.Generator) -> Physics:
    diffuse_points = int(log_uniform(rng, 6, 70))
    return Physics(
        half_power_deg=(rng.uniform(35, 70), log_uniform(rng, 10, 35)),
        body_shadow_db=0.0 if rng.random() < 0.1 else rng.uniform(8, 35),
        shadow_edge=log_uniform(rng, 0.02, 1) if rng.random() < 0.4 else rng.uniform(0.7, 2),
        furniture_shadow_db=max(rng.uniform(-5, 18), 0),
        clothes_loss_db=rng.uniform(-1, 8),
        clothes_spread_db=rng.uniform(1, 5),
        diffuse_points=diffuse_points,
        diffuse_m2=log_uniform(rng, 0.01, 0.35) / diffuse_points,
        rig_m2=log_uniform(rng, 0.3, 200),
        furniture_points=int(log_uniform(rng, 2, 14)),
        furniture_m2=log_uniform(rng, 0.008, 0.3),
        wall_points=int(log_uniform(rng, 20, 250)),
        wall_m2=log_uniform(rng, 0.001, 0.04),
    )


def _crowd(waveform: Waveform, rng: np.random.Generator) -> Crowd:
    sway_m = log_uniform(rng, 0.0003, 0.003)
    return Crowd(
        range_m=(rng.choice([0.8, 1.5, 2.0]), min(rng.uniform(6, 16), waveform.max_range_m - 0.7)),
        azimuth_deg=rng.uniform(35, 55),
        breath_m=(0.001, 0.005),
        breath_pause=rng.uniform(0, 0.5),
        sway_m=(sway_m, 2.5 * sway_m),
    )


def _draw_kinds(chances: dict[str, float], without: frozenset[str], rng: np.random.Generator) -> frozenset[str]:
    return frozenset(kind for kind, chance in chances.items() if rng.random() < chance and kind not in without)


def _choose(odds: dict[Option, float], rng: np.random.Generator) -> Option:
    return list(odds)[rng.choice(len(odds), p=np.array(list(odds.values())) / sum(odds.values()))]
