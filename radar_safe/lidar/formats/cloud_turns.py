"""A bag's clouds to whole turns. ROS's driver fills a message with a fixed number of packets, whatever they cover."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby, islice, pairwise
from pathlib import Path

import numpy as np

from radar_safe.lidar.formats.clouds import continues_turn, holds_several_turns, swept_deg
from radar_safe.lidar.scan import Scan, make_scan, sectors
from radar_safe.support.errors import RadarSafeError, warn

_SECTORS = 360
_REPEATED_SHARE = 0.6  # a cloud starts another turn if more of its sectors are covered already
_WHOLE_TURN = 0.9  # of the sectors of a neighbouring turn
_MIN_BLIND_DEG = 10.0
_SPEEDS_DEG_PER_S = (1600.0, 8000.0)  # 300 to 1200 rpm, and a tenth to spare


@dataclass(frozen=True)
class Message:
    stamp_s: float
    delay_s: float  # from its stamp until the bag recorded it
    points_m: np.ndarray  # (point, 3): real returns only, and at least one
    point_time_s: np.ndarray | None


def whole_turns(path: Path, messages: Iterable[Message], kind: str) -> Iterator[Scan]:
    """One scan for each turn. Messages that hold one turn each are kept as they are."""
    rest = iter(messages)
    first = list(islice(rest, 2))
    if not first:
        raise RadarSafeError(path, "holds a scan with no points", "Check that the LiDAR was running and uncovered")
    if holds_several_turns(first[0].points_m) or continues_turn(first[0].points_m, first[-1].points_m):
        return _cut_by_azimuth(path, first, rest, kind)
    return _join_by_coverage(path, chain(first, rest), kind)


def _join_by_coverage(path: Path, messages: Iterable[Message], kind: str) -> Iterator[Scan]:
    """For points in any order: join clouds until one covers the same azimuths again."""
    parts: list[Message] = []
    covered, last_covered, index = np.zeros(_SECTORS, bool), 0, 0
    for message in messages:
        here = sectors(message.points_m, _SECTORS)
        if np.mean(covered[here]) > _REPEATED_SHARE:
            yield _scan(path, index, kind, parts, whole=True)
            parts, covered, last_covered, index = [], np.zeros_like(covered), int(covered.sum()), index + 1
        parts.append(message)
        covered |= here
    yield _scan(path, index, kind, parts, whole=bool(covered.sum() >= _WHOLE_TURN * last_covered))


def _cut_by_azimuth(path: Path, first: list[Message], rest: Iterator[Message], kind: str) -> Iterator[Scan]:
    """For points in firing order: follow the head from message to message, and cut each time that it comes round."""
    speed_deg_per_s = _speed_deg_per_s(first)
    if not speed_deg_per_s and first[0].point_time_s is None and holds_several_turns(first[0].points_m):
        warn("a cloud holds several turns and does not say when each was, so they share its time", path)
    pieces = _pieces(chain(first, rest), _start_deg(first[0].points_m), speed_deg_per_s)
    turns = ([piece for _, piece in group] for _, group in groupby(pieces, key=lambda numbered: numbered[0]))
    measured = ((parts, sectors(np.concatenate([each.points_m for each in parts]), _SECTORS).sum()) for parts in turns)
    fullest = 0
    for index, ((parts, covered), (_, next_covered)) in enumerate(pairwise(chain(measured, [([], 0)]))):
        fullest = max(fullest, covered, next_covered)
        yield _scan(path, index, kind, parts, whole=bool(covered >= _WHOLE_TURN * fullest))


def _pieces(messages: Iterable[Message], start_deg: float, speed_deg_per_s: float) -> Iterator[tuple[int, Message]]:
    """Each message's points turn by turn, with the turn's number."""
    last_m, last_deg, last_turn = None, start_deg, 0
    for message in messages:
        joined_m = np.vstack([message.points_m[0] if last_m is None else last_m, message.points_m])
        angle_deg = last_deg + swept_deg(joined_m)[1:]
        time_s = message.point_time_s
        if time_s is None:
            time_s = _times_by_azimuth(message, angle_deg, speed_deg_per_s)
        turn = np.maximum.accumulate(np.maximum(angle_deg // 360, last_turn)).astype(int)
        for number in np.unique(turn):
            inside = turn == number
            yield number, Message(message.stamp_s, message.delay_s, message.points_m[inside], time_s[inside])
        last_m, last_deg, last_turn = message.points_m[-1], angle_deg[-1], turn[-1]


def _start_deg(points_m: np.ndarray) -> float:
    """How far the first point is past the cut, which is in the blind part of a narrow view, or else at the start."""
    angle_deg = np.sort(swept_deg(points_m) % 360)
    gaps_deg = np.diff(angle_deg, append=angle_deg[0] + 360)
    if holds_several_turns(points_m) and gaps_deg.max() > _MIN_BLIND_DEG:
        return float(-(angle_deg + gaps_deg / 2)[gaps_deg.argmax()] % 360)
    return 0.1  # under one firing's step


def _speed_deg_per_s(first: list[Message]) -> float:
    """The head's speed from the first two messages' stamps, or 0 if no Velodyne turns like that."""
    angle_deg = swept_deg(np.concatenate([message.points_m for message in first]))
    count, elapsed_s = len(first[0].points_m), first[-1].stamp_s - first[0].stamp_s
    if elapsed_s <= 0:
        return 0.0
    by_ends_deg = angle_deg[-1] - angle_deg[count - 1]
    is_end = first[-1].delay_s < elapsed_s / 2
    speed_deg_per_s = (by_ends_deg if is_end else angle_deg[count]) / elapsed_s
    return speed_deg_per_s if _SPEEDS_DEG_PER_S[0] < speed_deg_per_s < _SPEEDS_DEG_PER_S[1] else 0.0


def _times_by_azimuth(message: Message, angle_deg: np.ndarray, speed_deg_per_s: float) -> np.ndarray:
    """Drivers stamp a cloud with its first or its last packet. If the bag recorded it at once, it was the last."""
    if not speed_deg_per_s:
        return np.full(len(angle_deg), message.stamp_s)
    elapsed_s = (angle_deg - angle_deg[0]) / speed_deg_per_s
    return message.stamp_s + elapsed_s - (elapsed_s[-1] if message.delay_s < elapsed_s[-1] / 2 else 0)


def _scan(path: Path, index: int, kind: str, parts: list[Message], whole: bool) -> Scan:
    times_s = [part.point_time_s for part in parts if part.point_time_s is not None]
    point_time_s = np.concatenate(times_s) if len(times_s) == len(parts) else None
    points_m = np.concatenate([part.points_m for part in parts])
    return make_scan(path, str(index), kind, points_m, parts[0].stamp_s, point_time_s, whole)
