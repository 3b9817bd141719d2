"""A ray-cast VLP-16: its packets as a pcap file, and what it can see of each person."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import dpkt
import numpy as np

from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.lidar.formats.packets import BLOCK_FLAG, PACKET, PACKET_PERIOD_S, STRONGEST, VLP16
from radar_safe.simulation.body import TORSO, Person
from radar_safe.simulation.room import Room
from radar_safe.simulation.solids import dot, length, unit

# The LiDAR stands a little above, behind and to the left of the radar, and is not quite square to it.
DEFAULT_EXTRINSICS = Extrinsics(position_m=(0.12, -0.20, -0.15), yaw_deg=3.0)
RANGE_NOISE_M = 0.015  # the data sheet's 3 cm, as two standard deviations
LOST_SHARE = 0.01

_PACKETS_PER_TURN = 75
TURN_S = _PACKETS_PER_TURN * PACKET_PERIOD_S
_REACH_M = 1.0  # no part of a body lies farther than this from its axis
_ELEVATION_RAD = np.radians([-15, 1, -13, 3, -11, 5, -9, 7, -7, 9, -5, 11, -3, 13, -1, 15] * 2)
_FIRING_SHARE = (55.296 * (np.arange(32) // 16) + 2.304 * (np.arange(32) % 16)) / 110.592  # of a block's duration
_BLOCK_STEP_DEG = 360 / (12 * _PACKETS_PER_TURN)
_BLOCK_AZIMUTH_DEG = (180 + _BLOCK_STEP_DEG * np.arange(12 * _PACKETS_PER_TURN)) % 360  # clockwise, from behind


@dataclass(frozen=True)
class Sweep:
    """One noise-free turn at about 600 rpm, which starts and ends behind the sensor."""

    directions: np.ndarray  # (ray, 3), in the LiDAR's frame and in firing order
    distance_m: np.ndarray  # (ray,)
    torso_share: np.ndarray  # (person,): the share of the rays aimed at the torso that nothing else stops first

    def measure_m(self, rng: np.random.Generator) -> np.ndarray:
        """One turn's noisy distances (ray,), with 0 for no return."""
        noisy_m = self.distance_m + rng.normal(0, RANGE_NOISE_M, len(self.distance_m))
        return np.where((noisy_m < 100) & (rng.random(len(noisy_m)) >= LOST_SHARE), noisy_m, 0.0)


def sweep(
    room: Room, people: Sequence[Person] = (), extrinsics: Extrinsics = DEFAULT_EXTRINSICS, start_s: float = 0.0
) -> Sweep:
    """Cast every ray of the turn that starts at `start_s`. Each block of rays meets the people at its own time."""
    directions, rays, room_m = _empty_turn(room, extrinsics)
    origin_m = room.tilt @ extrinsics.to_radar(np.zeros(3))
    times_s = start_s + TURN_S * (np.arange(len(rays)) + 0.5) / len(rays)
    bearings = unit(rays[..., :2].mean(axis=1))
    distance_m, owner, aimed = room_m.copy(), np.full(room_m.shape, -1), np.zeros((len(people), *room_m.shape), bool)
    for index, person in enumerate(people):
        offset_m = person.places_m(times_s) - origin_m[:2]
        ahead_m = np.maximum(dot(offset_m, bearings), 0)
        blocks = np.flatnonzero(length(offset_m - ahead_m[:, None] * bearings) < _REACH_M)
        if len(blocks):
            parts_m = person.parts(times_s[blocks]).hit_m(origin_m, rays[blocks, None])  # (block, part, ray)
            aimed[index, blocks] = np.isfinite(parts_m[:, TORSO])
            body_m = parts_m.min(axis=1)
            owner[blocks] = np.where(body_m < distance_m[blocks], index, owner[blocks])
            distance_m[blocks] = np.minimum(body_m, distance_m[blocks])
    shares = [np.sum(owner[at_torso] == index) / max(at_torso.sum(), 1) for index, at_torso in enumerate(aimed)]
    return Sweep(directions, distance_m.ravel(), np.array(shares))


def write_pcap(
    path: Path, turn: Sweep | Callable[[float], Sweep], *, turns: int = 1, start_s: float = 0.0, seed: int = 0
) -> None:
    """Record `turns` turns (95 kB each) with fresh noise; the first packet is captured at `start_s`.

    Where people move, `turn` is a function that gives the turn that starts so many seconds into the recording.
    """
    rng, headers = np.random.default_rng(seed), _headers()
    packets = np.zeros(_PACKETS_PER_TURN, PACKET)
    packets["mode"], packets["product"] = STRONGEST, VLP16
    blocks = packets["blocks"]
    blocks["flag"], blocks["returns"]["intensity"] = BLOCK_FLAG, 40
    blocks["azimuth"] = (np.round(100 * _BLOCK_AZIMUTH_DEG) % 36000).reshape(-1, 12)
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=65535)
        for since_s in TURN_S * np.arange(turns):
            distance_m = (turn if isinstance(turn, Sweep) else turn(since_s)).measure_m(rng)
            time_s = start_s + since_s + PACKET_PERIOD_S * np.arange(len(packets))
            blocks["returns"]["distance"] = np.round(distance_m * 500).reshape(-1, 12, 32)
            packets["microseconds"] = time_s % 3600 * 1e6
            for packet, captured_s in zip(packets, time_s, strict=True):
                writer.writepkt(headers + packet.tobytes(), round(float(captured_s), 6))


@lru_cache(maxsize=2)
def _empty_turn(room: Room, extrinsics: Extrinsics) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rays in the LiDAR's frame (ray, 3) and in the room's (block, ray, 3), and their lengths (block, ray)."""
    azimuth = np.radians(_BLOCK_AZIMUTH_DEG[:, None] + _BLOCK_STEP_DEG * _FIRING_SHARE)
    level, up = np.cos(_ELEVATION_RAD), np.broadcast_to(np.sin(_ELEVATION_RAD), azimuth.shape)
    directions = np.stack([level * np.cos(azimuth), -level * np.sin(azimuth), up], axis=-1).reshape(-1, 3)
    origin_m, rays = room.tilt @ extrinsics.to_radar(np.zeros(3)), directions @ extrinsics.rotation @ room.tilt.T
    distance_m = np.min([solid.hit_m(origin_m, rays) for solid in (room.shell, *room.furniture)], axis=0)
    return directions, rays.reshape(*azimuth.shape, 3), distance_m.reshape(azimuth.shape)


def _headers() -> bytes:
    """Ethernet, IP and UDP headers with the sensor's factory addresses. Like the sensor, it has no UDP checksum."""
    udp = dpkt.udp.UDP(sport=2368, dport=2368, ulen=8 + PACKET.itemsize, data=bytes(PACKET.itemsize))
    ip = dpkt.ip.IP(src=bytes([192, 168, 1, 201]), dst=b"\xff" * 4, p=dpkt.ip.IP_PROTO_UDP, data=bytes(udp))
    return bytes(dpkt.ethernet.Ethernet(dst=b"\xff" * 6, data=ip))[: -PACKET.itemsize]
