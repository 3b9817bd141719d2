"""pcap and pcapng network captures.

The containers are parsed here because no library both bounds a record's size and tells a cut file from a whole one.
"""

import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from radar_safe.lidar.formats.decoding import decode_packets
from radar_safe.lidar.formats.packets import PACKET, Stamped, count_flags
from radar_safe.lidar.scan import Scan, choose_sensor
from radar_safe.support.errors import RadarSafeError, warn

# The first four bytes give the byte order and the clock's tick in seconds.
_PCAP = {
    b"\xd4\xc3\xb2\xa1": ("<", 1e-6),
    b"\xa1\xb2\xc3\xd4": (">", 1e-6),
    b"\x4d\x3c\xb2\xa1": ("<", 1e-9),
    b"\xa1\xb2\x3c\x4d": (">", 1e-9),
}
_PCAPNG = b"\x0a\x0d\x0d\x0a"
MAGIC = (*_PCAP, _PCAPNG)
_MAX_RECORD_BYTES = 2**24
_MAX_FRAME_BYTES = 2**18  # libpcap's largest snap length
_MAX_HEADER_BYTES = 128
_INTERFACE_BLOCK, _SIMPLE_BLOCK, _PACKET_BLOCK, _TICK_OPTION = 1, 3, 6, 9
# The end of an IPv4 header, a UDP header of length 1214 and the flag of the first or second block. Searching for them
# works under any link layer (Ethernet, VLAN, Linux cooked), and ignores the IP length, which sensors get wrong.
_DATAGRAM = re.compile(rb"\x11..(?P<source>....)......(?P<port>..)\x04\xbe..(?=(.{100})?\xff\xee)", re.DOTALL)


def read_pcap(path: Path, sensor: str = "") -> Iterator[Scan]:
    """The scans of the only sensor, or of the one whose address, port or "address:port" is `sensor`."""
    return decode_packets(path, _payloads(path, sensor), "network capture")


def _payloads(path: Path, sensor: str) -> Iterator[Stamped]:
    seen: set[str] = set()
    chosen, clipped = None, False
    for time_s, frame in _frames(path):
        if not (found := _DATAGRAM.search(frame, 0, _MAX_HEADER_BYTES + 102)):
            continue
        payload = frame[found.end() : found.end() + PACKET.itemsize]
        if len(payload) < PACKET.itemsize and not chosen:
            clipped = True
            continue
        if count_flags(payload) <= 6:  # not a Velodyne's; with a few flags wrong it is a damaged one
            continue
        name = f"{'.'.join(map(str, found['source']))}:{int.from_bytes(found['port'])}"
        seen.add(name)
        if sensor in ("", name, *name.split(":")):
            if chosen not in (None, name):
                raise choose_sensor(path, list(seen), sensor)
            chosen = name
            yield time_s, payload
    if seen and not chosen:
        raise choose_sensor(path, list(seen), sensor)
    if clipped and not chosen:
        raise RadarSafeError(path, "keeps only the start of each packet", "Record with no snap length (tcpdump -s 0)")
    if not chosen:
        raise RadarSafeError(
            path, "holds no whole VLP-16 data packets", "Record the sensor's UDP port, 2368 by default"
        )


def _frames(path: Path) -> Iterator[Stamped]:
    with path.open("rb") as file:
        magic = file.read(4)
        file.seek(0)
        try:
            yield from _pcapng_frames(file) if magic == _PCAPNG else _pcap_frames(file, *_PCAP[magic])
        except EOFError:
            warn("the last packet is cut short; the whole turns before it are used", path)
        except (struct.error, IndexError, OverflowError) as error:
            raise RadarSafeError(path, f"is damaged near byte {file.tell()}", "Copy the file again") from error


def _pcap_frames(file: BinaryIO, order: str, tick_s: float) -> Iterator[Stamped]:
    _take(file, 24)
    blank = False  # zeros may end a file that was not closed, but what follows them is out of step
    while start := file.read(1):
        seconds, ticks, size, sent = struct.unpack(order + "4I", start + _take(file, 15))
        if size > _MAX_FRAME_BYTES or 0 < sent < size or (blank and (seconds or size)):
            raise OverflowError(size)
        blank = not (seconds or size)
        yield seconds + ticks * tick_s, _take(file, size)


def _pcapng_frames(file: BinaryIO) -> Iterator[Stamped]:
    order, time_s = "<", 0.0
    ticks_s: list[float] = []
    while start := file.read(1):
        head = start + _take(file, 11)
        if head.startswith(_PCAPNG):
            order, ticks_s = "<" if head[8] == 0x4D else ">", []
        kind, size = struct.unpack_from(order + "2I", head)
        if not kind and not size and not any(file.read(_MAX_RECORD_BYTES)):  # zeros end a file that was not closed
            return
        body = head[8:] + _take(file, size - 12)
        if body[-4:] != head[4:8]:  # a block ends with its size again
            raise OverflowError(size)
        if kind == _INTERFACE_BLOCK:
            ticks_s.append(_tick_s(body[8:-4], order))
        elif kind == _PACKET_BLOCK:
            interface, high, low, captured = struct.unpack_from(order + "4I", body)
            time_s = (high << 32 | low) * ticks_s[interface]
            yield time_s, body[20 : 20 + captured]
        elif kind == _SIMPLE_BLOCK:
            yield time_s, body[4:-4]


def _tick_s(options: bytes, order: str) -> float:
    at = 0
    while at + 4 < len(options):
        code, size = struct.unpack_from(order + "2H", options, at)
        if code == _TICK_OPTION:
            return (2.0 if options[at + 4] & 0x80 else 10.0) ** -(options[at + 4] & 0x7F)
        at += 4 + size + -size % 4
    return 1e-6


def _take(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= _MAX_RECORD_BYTES:
        raise OverflowError(size)
    if len(data := file.read(size)) < size:
        raise EOFError
    return data
