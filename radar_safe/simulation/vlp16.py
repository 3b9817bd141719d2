"""A ray-cast VLP-16: its packets as a pcap file, and what it can see of each person."""

from collections.abc import Sequence
from dataclasses import dataclass

import dpkt
import numpy as np

from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.lidar.formats.packets import BLOCK_FLAG, PACKET, PACKET_PERIOD_S, STRONGEST, VLP16
from radar_safe.simulation.room import Person, Room, Solid, cast_rays
from radar_safe.support.files import PathLike, atomic_output

# The LiDAR stands a little above, behind and to the left of the radar, and is not quite square to it.
DEFAULT_EXTRINSICS = Extrinsics(position_m=(0.12, -0.20, -0.15), yaw_deg=3.0)
TURN_S = 0.1
RANGE_NOISE_M = 0.015  # the data sheet's 3 cm, as two standard deviations
LOST_SHARE = 0.01
VISIBLE_SHARE = 0.5

_PACKETS_PER_TURN = 75
_ELEVATION_RAD = np.radians([-15, 1, -13, 3, -11, 5, -9, 7, -7, 9, -5, 11, -3, 13, -1, 15] * 2)
_FIRING_SHARE = (55.296 * (np.arange(32) // 16) + 2.304 * (np.arange(32) % 16)) / 110.592  # of a block's duration
_BLOCK_STEP_DEG = 360 / (12 * _PACKETS_PER_TURN)
_BLOCK_AZIMUTH_DEG = (180 + _BLOCK_STEP_DEG * np.arange(12 * _PACKETS_PER_TURN)) % 360  # clockwise, from behind


@dataclass(frozen=True)
class Sweep:
    """One noise-free turn at about 600 rpm, in a room where nothing moves."""

    directions: np.ndarray  # (ray, 3), in the LiDAR's frame and in firing order
    distance_m: np.ndarray  # (ray,)
    torso_share: np.ndarray  # (person,): the share of the rays aimed at the torso that nothing else stops first

    @property
    def visible(self) -> np.ndarray:
        """(person,): whether at least half of the torso is in sight."""
        return self.torso_share >= VISIBLE_SHARE

    def measure_m(self, rng: np.random.Generator) -> np.ndarray:
        """One turn's noisy distances (ray,), with 0 for no return."""
        noisy_m = self.distance_m + rng.normal(0, RANGE_NOISE_M, len(self.distance_m))
        return np.where((noisy_m < 100) & (rng.random(len(noisy_m)) >= LOST_SHARE), noisy_m, 0.0)

    def points_m(self, rng: np.random.Generator) -> np.ndarray:
        """One turn's noisy cloud (point, 3) in the LiDAR's frame."""
        distance_m = self.measure_m(rng)
        return (self.directions * distance_m[:, None])[distance_m > 0]


def sweep(room: Room, people: Sequence[Person] = (), extrinsics: Extrinsics = DEFAULT_EXTRINSICS) -> Sweep:
    """Cast every ray of one turn."""
    azimuth = np.radians(_BLOCK_AZIMUTH_DEG[:, None] + _BLOCK_STEP_DEG * _FIRING_SHARE)
    level, up = np.cos(_ELEVATION_RAD), np.broadcast_to(np.sin(_ELEVATION_RAD), azimuth.shape)
    directions = np.stack([level * np.cos(azimuth), -level * np.sin(azimuth), up], axis=-1).reshape(-1, 3)
    origin_m, rays = extrinsics.to_radar(np.zeros(3)), directions @ extrinsics.rotation
    bodies: list[Sequence[Solid]] = [*(person.solids for person in people), room.solids]
    distances_m = np.array([cast_rays(body, origin_m, rays)[0] for body in bodies])
    owner = distances_m.argmin(axis=0)
    aimed = [np.isfinite(person.torso.hit_m(origin_m, rays)) for person in people]
    shares = [np.sum(owner[at_torso] == index) / max(at_torso.sum(), 1) for index, at_torso in enumerate(aimed)]
    return Sweep(directions, distances_m.min(axis=0), np.array(shares))


def write_pcap(path: PathLike, turn: Sweep, *, turns: int = 1, start_s: float = 0.0, seed: int = 0) -> None:
    """Record `turns` turns (95 kB each) with fresh noise; the first packet is captured at `start_s`."""
    rng = np.random.default_rng(seed)
    packets = np.zeros(turns * _PACKETS_PER_TURN, PACKET)
    time_s = start_s + PACKET_PERIOD_S * np.arange(len(packets))
    blocks = packets["blocks"]
    blocks["flag"] = BLOCK_FLAG
    blocks["azimuth"] = np.tile(np.round(100 * _BLOCK_AZIMUTH_DEG) % 36000, turns).reshape(-1, 12)
    blocks["returns"]["distance"] = np.round([turn.measure_m(rng) * 500 for _ in range(turns)]).reshape(-1, 12, 32)
    blocks["returns"]["intensity"] = 40
    packets["microseconds"], packets["mode"], packets["product"] = time_s % 3600 * 1e6, STRONGEST, VLP16
    headers = _headers()
    with atomic_output(path) as partial, partial.open("wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=65535)
        for packet, captured_s in zip(packets, time_s, strict=True):
            writer.writepkt(headers + packet.tobytes(), round(float(captured_s), 6))


def _headers() -> bytes:
    """Ethernet, IP and UDP headers with the sensor's factory addresses. Like the sensor, it has no UDP checksum."""
    udp = dpkt.udp.UDP(sport=2368, dport=2368, ulen=8 + PACKET.itemsize, data=bytes(PACKET.itemsize))
    ip = dpkt.ip.IP(src=bytes([192, 168, 1, 201]), dst=b"\xff" * 4, p=dpkt.ip.IP_PROTO_UDP, data=bytes(udp))
    return bytes(dpkt.ethernet.Ethernet(dst=b"\xff" * 6, data=ip))[: -PACKET.itemsize]
