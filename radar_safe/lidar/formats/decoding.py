"""Velodyne data packets, from any container, to scans."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.lidar.formats.packets import (
    DUAL,
    HDL32E,
    PACKET,
    PACKET_PERIOD_S,
    PUCK_HI_RES,
    STRONGEST,
    TURN,
    VLP16,
    Stamped,
    count_flags,
    forward_step,
    intact_packets,
    is_irregular,
    split_turns,
)
from radar_safe.lidar.scan import Scan, make_scan
from radar_safe.support.errors import RadarSafeError, warn

_NAMES = {HDL32E: "HDL-32E", VLP16: "VLP-16", PUCK_HI_RES: "Puck Hi-Res"}
_OTHER_NAMES = {0x28: "a VLP-32C", 0x31: "a Velarray", 0x63: "a VLS-128", 0xA1: "a VLS-128"}
_HDL32E_PERIOD_S = 552.96e-6
_LAST_RETURN_ONLY = 2  # the decoder's mark on the weaker, farther point of a dual return
_LOST = "packets were lost, so some scans have gaps in which people are not labelled"


def read_dump(path: Path) -> Iterator[Scan]:
    """The scans in a file of bare payloads, timed by the sensor's own counter, which wraps every hour."""

    def stamped() -> Iterator[Stamped]:
        time_s = None
        with path.open("rb") as file:
            while len(payload := file.read(PACKET.itemsize)) == PACKET.itemsize:
                counter_s = int.from_bytes(payload[1200:1204], "little") / 1e6
                if count_flags(payload) == 12:
                    time_s = counter_s if time_s is None else time_s + (counter_s - time_s + 1800) % 3600 - 1800
                yield time_s or 0.0, payload
        if payload:
            warn("the last packet is cut short; the whole turns before it are used", path)

    return decode_packets(path, stamped(), "bare packets")


def decode_packets(path: Path, packets: Iterable[Stamped], container: str) -> Iterator[Scan]:
    """One scan for each turn of one sensor's packets, counted from the first, so that only the last can be partial."""
    product, index, gaps = 0, -1, _Gaps()
    for index, (turn, whole) in enumerate(split_turns(path, intact_packets(path, packets))):
        records = np.frombuffer(b"".join(payload for _, payload in turn), PACKET).copy()
        if whole:
            _check_one_sensor(path, records)
        product, dual = product or _product(path, records), _is_dual(records)
        if gaps.shows_loss(records, whole):
            warn(_LOST, path)
        records["product"], records["mode"] = product, DUAL if dual else STRONGEST
        try:
            points_m, point_time_s = _decode(records, np.array([time_s for time_s, _ in turn]))
        except (RuntimeError, ValueError) as error:
            raise RadarSafeError(path, f"turn {index} cannot be decoded ({error})", "Record it again") from error
        kind = f"{container}, {_NAMES[product]}, {'dual' if dual else 'single'} return"
        if whole or len(points_m):
            yield make_scan(path, str(index), kind, points_m, None, point_time_s, whole)
    if index < 0:
        raise RadarSafeError(path, "is cut off before one whole turn of the LiDAR", "Record for at least a second")
    if index == 0 and gaps.narrowest < TURN / 4:  # with no second turn to compare, only a wide gap passes as the view's
        warn(_LOST, path)


class _Gaps:
    """Tells lost packets from a narrow view: what the view leaves out is missing from every turn."""

    def __init__(self) -> None:
        self.seen, self.skipped = np.zeros((2, 360), bool)
        self.last_azimuth: int | None = None
        self.first_count = 0
        self.narrowest = TURN

    def shows_loss(self, records: np.ndarray, whole: bool) -> bool:
        azimuth = records["blocks"]["azimuth"].astype(int)
        ends = np.append(azimuth[0, 0] if self.last_azimuth is None else self.last_azimuth, azimuth[:-1, -1])
        between = forward_step(azimuth[:, 0] - ends)
        is_gap = between > np.median((azimuth[:, -1] - azimuth[:, 0]) % TURN) / 2
        self.seen[azimuth % TURN // 100] = True
        self.skipped[(ends + between // 2)[is_gap] % TURN // 100] = True
        self.narrowest = between[is_gap].min(initial=self.narrowest)
        self.last_azimuth, self.first_count = azimuth[-1, -1], self.first_count or len(records)
        return bool((self.seen & self.skipped).any()) or (whole and not 0.8 < len(records) / self.first_count < 1.25)


def _decode(records: np.ndarray, captured_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One turn's points (point, 3) and their times.

    A packet's time comes from how far the head has turned, which is steadier than the recorder's stamps.
    """
    import velodyne_decoder

    stride = 2 if records["mode"][0] == DUAL else 1
    steps = np.diff(records["blocks"]["azimuth"][:, ::stride].astype(int), axis=1) % TURN
    is_jump = is_irregular(steps, np.median(steps))
    step = max(steps.mean(where=~is_jump), 1.0)
    records, origin = _split_at_jumps(records, is_jump, step, stride)
    first_azimuth = records["blocks"]["azimuth"][:, 0].astype(int)
    swept = np.cumsum(forward_step(np.diff(first_azimuth, prepend=first_azimuth[0])))
    block_s = (_HDL32E_PERIOD_S if records["product"][0] == HDL32E else PACKET_PERIOD_S) / 12
    elapsed_s = (swept - swept.min()) / step * block_s
    records["microseconds"] = np.round(elapsed_s * 1e6)

    rows: Any = records.view(np.uint8).reshape(len(records), -1)
    vector = velodyne_decoder.PacketVector(list(map(velodyne_decoder.VelodynePacket, elapsed_s, rows)))
    cloud = velodyne_decoder.ScanDecoder(velodyne_decoder.Config(timestamp_first_packet=True)).decode(vector)[1]
    cloud = cloud[cloud[:, velodyne_decoder.PointField.return_type] != _LAST_RETURN_ONLY]
    start_s = np.median(captured_s[origin] - elapsed_s) + elapsed_s[0]
    return cloud[:, :3], start_s + cloud[:, velodyne_decoder.PointField.time].astype(float)


def _split_at_jumps(
    records: np.ndarray, is_jump: np.ndarray, step: float, stride: int
) -> tuple[np.ndarray, np.ndarray]:
    """The packets, with two for each that holds both the end of a narrow view and its next start; and their origins.

    The decoder spreads a packet's firings evenly between its first and last azimuth, and would smear such a packet
    round the room. Each copy keeps one side of the jump, and turns on evenly through blocks with no returns.
    """
    origin = np.repeat(np.arange(len(records)), 1 + is_jump.any(axis=1))
    records, firing = records[origin], np.arange(12) // stride
    for first in np.flatnonzero(np.diff(origin) == 0):
        jump = is_jump[origin[first]].argmax()
        for copy, kept, edge in ((first, firing <= jump, jump), (first + 1, firing > jump, jump + 1)):
            blocks = records["blocks"][copy]
            even = np.round(blocks["azimuth"][edge * stride] + (firing - edge) * step) % TURN
            blocks["azimuth"][~kept] = even[~kept]
            blocks["returns"]["distance"][~kept] = 0
    return records, origin


def _check_one_sensor(path: Path, records: np.ndarray) -> None:
    """Two sensors left at the factory's address can be told only by their azimuths, which jump to and fro."""
    azimuth = records["blocks"]["azimuth"].astype(int)
    between = np.abs((np.diff(azimuth[:, 0]) + TURN // 2) % TURN - TURN // 2)
    within = np.median((azimuth[:, -1] - azimuth[:, 0]) % TURN)
    if np.sum(between > 3 * within) > 0.4 * len(between):
        cause = "mixes the packets of several sensors, or has lost most of its packets"
        raise RadarSafeError(path, cause, "Give each sensor its own address or port, and record again")


def _is_dual(records: np.ndarray) -> bool:
    """Dual returns come as pairs of blocks with one azimuth; early firmware has no mode byte to say so."""
    azimuth = records["blocks"]["azimuth"]
    return bool(np.mean(azimuth[:, ::2] == azimuth[:, 1::2]) > 0.9)


def _product(path: Path, records: np.ndarray) -> int:
    """The model. Early VLP-16s call themselves an HDL-32E, or nothing, but their packet rate tells them apart."""
    claimed = int(np.median(records["product"]))
    if claimed in (VLP16, PUCK_HI_RES):
        return claimed
    steps_s = np.diff(records["microseconds"].astype(float)) / 1e6
    period_s = np.median(steps_s) * (2 if _is_dual(records) else 1) if len(steps_s) else 0.0
    for product, expected_s in ((VLP16, PACKET_PERIOD_S), (HDL32E, _HDL32E_PERIOD_S)):
        if claimed not in _OTHER_NAMES and abs(period_s / expected_s - 1) < 0.1:
            return product
    model = _OTHER_NAMES.get(claimed, f"an unknown LiDAR (product {claimed:#04x}, {period_s * 1e6:.0f} us a packet)")
    raise RadarSafeError(path, f"comes from {model}, not a VLP-16", "Export its scans as PCD files")
