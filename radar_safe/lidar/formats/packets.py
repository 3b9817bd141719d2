"""Velodyne data packets: their layout, which of them are intact, and where each turn ends."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.support.errors import RadarSafeError, warn

_RETURN = np.dtype([("distance", "<u2"), ("intensity", "u1")])
_BLOCK = np.dtype([("flag", "<u2"), ("azimuth", "<u2"), ("returns", _RETURN, 32)])
PACKET = np.dtype([("blocks", _BLOCK, 12), ("microseconds", "<u4"), ("mode", "u1"), ("product", "u1")])
BLOCK_FLAG = 0xEEFF
STRONGEST, DUAL = 0x37, 0x39  # return modes
HDL32E, VLP16, PUCK_HI_RES = 0x21, 0x22, 0x24
PACKET_PERIOD_S = 1327.104e-6  # of a VLP-16 in single-return mode, at any speed
TURN = 36000  # in the packets' hundredths of a degree

_WHOLE_TURN = 0.97
_MAX_TURN_PACKETS = 2000  # a dual-return HDL-32E at 300 rpm sends 723
_MAX_STEP_BACK = 2000  # a late packet steps back this far at most
_STEP_TOLERANCE = 10  # real sensors' steps from block to block stay within 5 of their median

Stamped = tuple[float, bytes]


def count_flags(payload: bytes) -> int:
    """How many of the 12 blocks start with their flag."""
    return sum(payload[at : at + 2] == b"\xff\xee" for at in range(0, 1200, 100))


def forward_step(difference: Any) -> Any:
    """A difference of azimuths as the angle that the head turned, which may be a little under zero."""
    return (difference + _MAX_STEP_BACK) % TURN - _MAX_STEP_BACK


def is_irregular(step: Any, usual: float) -> Any:
    return abs(step - usual) > max(_STEP_TOLERANCE, usual / 4)


def intact_packets(path: Path, packets: Iterable[Stamped]) -> Iterator[Stamped]:
    """Without damaged packets, and without the copies that capturing on several interfaces makes.

    Packets have no checksum, but the head turns evenly. The one jump that a packet may hold is over the part of the
    turn that a sensor with a narrow view leaves out, and then it still follows on from its neighbours.
    """
    damaged = intact = 0
    before: list[int] = []
    has_jumped = False
    read = ((packet, _azimuths(packet[1])) for packet in _without_copies(packets))
    for (packet, azimuths), (_, after) in pairwise(chain(read, [((0.0, b""), [])])):
        steps = [(later - earlier) % TURN for earlier, later in pairwise(azimuths)]
        usual = sorted(steps)[len(steps) // 2] if steps else 0
        jumps = [at for at, step in enumerate(steps) if is_irregular(step, usual)]
        is_intact = bool(steps) and len(jumps) <= 1 and all(steps[at] > usual for at in jumps)
        # A block that is alone on its side of the jump needs the neighbouring packet, or an earlier jump, to agree.
        if is_intact and jumps == [0]:
            is_intact = bool(before) and not is_irregular((azimuths[0] - before[-1]) % TURN, usual)
        elif is_intact and jumps == [len(steps) - 1]:
            is_intact = not is_irregular((after[0] - azimuths[-1]) % TURN, usual) if after else has_jumped
        has_jumped |= is_intact and bool(jumps)
        before = azimuths
        if is_intact:
            intact += 1
            yield packet
            continue
        damaged += 1
        if damaged > 10 + intact // 10:
            cause = "holds many packets that are damaged, or not from a VLP-16"
            raise RadarSafeError(path, cause, "Copy the file again, or export its scans as PCD")
        warn("damaged packets were left out", path)


def split_turns(path: Path, packets: Iterable[Stamped]) -> Iterator[tuple[list[Stamped], bool]]:
    """Each turn's packets, and whether it is whole. Nothing comes unless the first is."""
    turn: list[Stamped] = []
    swept = previous = full = 0
    for time_s, payload in packets:
        azimuth = int.from_bytes(payload[2:4], "little")
        step = forward_step(azimuth - previous)
        swept, previous = swept + step if turn else 0, azimuth
        if swept >= TURN:
            yield turn, True
            turn, swept, full = [], 0, len(turn)
        turn.append((time_s, payload))
        if len(turn) > _MAX_TURN_PACKETS:
            raise RadarSafeError(path, "comes from a LiDAR that is not turning", "Set its motor to 300 rpm or more")
    whole = len(turn) >= _WHOLE_TURN * full if full else swept >= _WHOLE_TURN * TURN
    if whole or full:
        yield turn, whole


def _without_copies(packets: Iterable[Stamped]) -> Iterator[Stamped]:
    recent: deque[bytes] = deque(maxlen=8)
    for time_s, payload in packets:
        if payload not in recent or count_flags(payload) < 12:
            recent.append(payload)
            yield time_s, payload


def _azimuths(payload: bytes) -> list[int]:
    """The azimuth of each block, or of each pair of blocks of a dual return. None at all if a header is impossible."""
    if len(payload) != PACKET.itemsize or count_flags(payload) < 12:
        return []
    azimuths = np.frombuffer(payload, "<u2")[1:600:50].tolist()
    if max(azimuths) > TURN:
        return []
    return azimuths[::2] if azimuths[::2] == azimuths[1::2] else azimuths
