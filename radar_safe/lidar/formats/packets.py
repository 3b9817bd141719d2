"""Velodyne data packets, from any container, to whole turns."""

from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from radar_safe.lidar.scan import Scan, real_returns
from radar_safe.support.errors import RadarSafeError, warn

_RETURN = np.dtype([("distance", "<u2"), ("intensity", "u1")])
_BLOCK = np.dtype([("flag", "<u2"), ("azimuth", "<u2"), ("returns", _RETURN, 32)])
PACKET = np.dtype([("blocks", _BLOCK, 12), ("microseconds", "<u4"), ("mode", "u1"), ("product", "u1")])
BLOCK_FLAG = 0xEEFF
STRONGEST, LAST, DUAL = 0x37, 0x38, 0x39
HDL32E, VLP16, PUCK_HI_RES = 0x21, 0x22, 0x24
PACKET_PERIOD_S = 1327.104e-6  # of a VLP-16 in single-return mode, at any speed
_WHOLE_TURN = 0.97

_NAMES = {HDL32E: "HDL-32E", VLP16: "VLP-16", PUCK_HI_RES: "Puck Hi-Res"}
_OTHER_NAMES = {0x28: "a VLP-32C", 0x31: "a Velarray", 0x63: "a VLS-128", 0xA1: "a VLS-128"}
_HDL32E_PERIOD_S = 552.96e-6
_TURN = 36000  # in the packets' hundredths of a degree
_MAX_TURN_PACKETS = 2000
_LAST_RETURN_ONLY = 2  # the decoder's mark on the weaker, farther point of a dual return

Stamped = tuple[float, bytes]


def is_packet(payload: bytes) -> bool:
    return len(payload) == PACKET.itemsize and payload[0:1200:100] + payload[1:1200:100] == b"\xff" * 12 + b"\xee" * 12


def read_dump(path: Path) -> Iterator[Scan]:
    """The scans in a file of bare payloads, timed by the sensor's own counter, which wraps every hour."""

    def stamped() -> Iterator[Stamped]:
        time_s = None
        with path.open("rb") as file:
            while len(payload := file.read(PACKET.itemsize)) == PACKET.itemsize:
                counter_s = int.from_bytes(payload[1200:1204], "little") / 1e6
                if is_packet(payload):
                    time_s = counter_s if time_s is None else time_s + (counter_s - time_s + 1800) % 3600 - 1800
                yield time_s or 0.0, payload
        if payload:
            warn(f"{path}: the last packet is cut short; the whole turns before it are used")

    return decode_packets(path, stamped(), "bare packets")


def decode_packets(path: Path, packets: Iterable[Stamped], container: str) -> Iterator[Scan]:
    """One scan for each turn of one sensor's packets, counted from the first, so that only the last can be partial."""
    import velodyne_decoder

    decoder, product, first_count, index = None, 0, 0, -1
    for index, (turn, whole) in enumerate(_turns(path, _sound_packets(path, packets))):
        records = np.frombuffer(b"".join(payload for _, payload in turn), PACKET).copy()
        if whole:
            _check_one_sensor(path, records)
        if decoder is None:
            decoder, product = velodyne_decoder.ScanDecoder(velodyne_decoder.Config()), _product(path, records)
        first_count, dual = first_count or len(records), _is_dual(records)
        if whole and _has_gap(records, first_count):
            warn(f"{path}: packets were lost, so some scans have gaps in which people are not labelled")
        records["product"], records["mode"] = product, DUAL if dual else STRONGEST
        rows = records.view(np.uint8).reshape(len(records), -1)
        try:
            vector = velodyne_decoder.PacketVector([velodyne_decoder.VelodynePacket(0.0, row) for row in rows])
            cloud = decoder.decode(vector)[1]
        except (RuntimeError, ValueError) as error:
            raise RadarSafeError(path, f"turn {index} cannot be decoded ({error})", "Record it again") from error
        kept = cloud[:, velodyne_decoder.PointField.return_type] != _LAST_RETURN_ONLY
        kind = f"{container}, {_NAMES[product]}, {'dual' if dual else 'single'} return"
        if whole or kept.any():
            yield Scan(str(index), turn[0][0], real_returns(path, cloud[kept, :3]), kind, whole)
    if index < 0:
        raise RadarSafeError(path, "is cut off before one whole turn of the LiDAR", "Record for at least a second")


def _sound_packets(path: Path, packets: Iterable[Stamped]) -> Iterator[Stamped]:
    """Without damaged packets, and without the copies that capturing on several interfaces makes."""
    recent: deque[bytes] = deque(maxlen=8)
    damaged = sound = 0
    for time_s, payload in packets:
        if not is_packet(payload) or np.frombuffer(payload, "<u2")[1:600:50].max() > _TURN:
            damaged += 1
            if damaged > 10 + sound // 10:
                cause = "holds many packets that are damaged, or not from a VLP-16"
                raise RadarSafeError(path, cause, "Copy the file again, or export its scans as PCD")
            warn(f"{path}: damaged packets were left out")
        elif payload not in recent:
            sound += 1
            recent.append(payload)
            yield time_s, payload


def _turns(path: Path, packets: Iterable[Stamped]) -> Iterator[tuple[list[Stamped], bool]]:
    """Each turn's packets, and whether it is whole. Nothing comes unless the first is."""
    turn: list[Stamped] = []
    swept = previous = full = 0
    for time_s, payload in packets:
        azimuth = int.from_bytes(payload[2:4], "little")
        step = (azimuth - previous + 2000) % _TURN - 2000  # a late packet steps back, not almost all the way round
        swept, previous = swept + step if turn else 0, azimuth
        if swept >= _TURN:
            yield turn, True
            turn, swept, full = [], 0, len(turn)
        turn.append((time_s, payload))
        if len(turn) > _MAX_TURN_PACKETS:
            raise RadarSafeError(path, "comes from a LiDAR that is not turning", "Set its motor to 300 rpm or more")
    whole = len(turn) >= _WHOLE_TURN * full if full else swept >= _WHOLE_TURN * _TURN
    if whole or full:
        yield turn, whole


def _check_one_sensor(path: Path, records: np.ndarray) -> None:
    """Two sensors left at the factory's address can be told only by their azimuths, which jump to and fro."""
    azimuth = records["blocks"]["azimuth"].astype(int)
    between = np.abs((np.diff(azimuth[:, 0]) + _TURN // 2) % _TURN - _TURN // 2)
    within = np.median((azimuth[:, -1] - azimuth[:, 0]) % _TURN)
    if np.sum(between > 3 * within) > 0.4 * len(between):
        cause = "mixes the packets of several sensors, or has lost most of its packets"
        raise RadarSafeError(path, cause, "Give each sensor its own address or port, and record again")


def _has_gap(records: np.ndarray, first_count: int) -> bool:
    """Whether packets are missing. A pause of a quarter turn or more in every turn is a sensor set to a narrow view."""
    steps = np.diff(records["blocks"]["azimuth"][:, 0].astype(int)) % _TURN
    skipped = (steps > 2.5 * np.median(steps)) & (steps < _TURN / 4) if len(steps) else steps
    return bool(skipped.any()) or not 0.8 < len(records) / first_count < 1.25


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
