"""What a report scores: its runs, and the scenarios that are fair to score them on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from radar_safe.dataset.file import Dataset, Scenario
from radar_safe.dataset.layout import SURFACES, TARGETS
from radar_safe.evaluation.report.matching import Tolerance
from radar_safe.evaluation.report.rows import PEOPLE, PER_ANTENNA, POINTS, POOLED, TRACKS
from radar_safe.evaluation.seen import read_seen
from radar_safe.support.errors import RadarSafeError
from radar_safe.tones.methods import check_method

LEAST_TOLERANCE_BINS = 2  # a car or a rough wall scatters over more than one range bin, however coarse those are
FEWEST_TRACKED_FRAMES = 3


@dataclass(frozen=True)
class Selection:
    split: str
    scenarios: list[Scenario]
    excluded: list[str]  # the names of those in the split that the weights have seen
    cautions: list[str]  # about the weights, for the page and the terminal


def check_limits(antennas: int, tolerance_m: float) -> None:
    if not 0 < tolerance_m < math.inf:
        raise RadarSafeError("tolerance", f"is {tolerance_m}", "Give a distance in metres, such as 0.25")
    if antennas < 0:
        raise RadarSafeError("antennas", f"is {antennas}", "Give 0 to 192")


def method_names(methods: Sequence[str] | str) -> tuple[str, ...]:
    names = tuple(dict.fromkeys([methods] if isinstance(methods, str) else methods))
    for name in names or [""]:
        check_method(name)
    return names


def modes(scenarios: Sequence[Scenario], people: bool | None, track: bool, antennas: int) -> tuple[str, ...]:
    """The modes to score, of which the first leads the page."""
    path, truth = scenarios[0].path, scenarios[0].truth
    if (track and truth != PEOPLE) or (people and truth == SURFACES):
        raise RadarSafeError(path, f"holds {truth}, not people", "Leave out --people, --track and a people model")
    if track and max(each.frame_count for each in scenarios) < FEWEST_TRACKED_FRAMES:
        raise RadarSafeError(path, "has no run of frames to track people in", "Build it again with --frames all")
    if truth == SURFACES:
        return (POINTS,)
    moving = any(each.moving for each in scenarios)
    if people is None:
        people = truth == PEOPLE and (track or moving or any(each.has_background for each in scenarios))
    single = antennas > 0 and not (truth == TARGETS and moving)  # single antennas see only what stands still
    chosen = {TRACKS: track, PEOPLE: people, POOLED: True, PER_ANTENNA: single}
    return tuple(mode for mode in chosen if chosen[mode])


def tolerance(dataset: Dataset, range_m: float, by_position: bool | None) -> Tolerance:
    if dataset.truth != PEOPLE:
        range_m = max(range_m, *(LEAST_TOLERANCE_BINS * each.waveform.range_bin_m for each in dataset))
    return Tolerance.of(range_m, dataset.settings["format_version"] > 1 if by_position is None else by_position)


def select(dataset: Dataset, split: str | None, weights: Sequence[Path]) -> Selection:
    """The scenarios of `split` that none of `weights` has seen, so that all methods are scored on the same ones.

    Whoever asks for the training split wants to see the fit, so there nothing is left out.
    """
    split = split or ("test" if weights else "all")
    scenarios, records = dataset.select(split), {path: read_seen(path) for path in weights}
    cautions = [
        f"{path.name} does not record all the scenarios that it was trained on, so they cannot be left out. If any is "
        "scored here, the scores are too good. Train it again with this release."
        for path, (_, complete) in records.items()
        if not complete
    ]
    seen_ids = set().union(*(ids for ids, _ in records.values()))
    seen = {each.key: each.name for each in scenarios if seen_ids and each.content_id in seen_ids}
    if not seen:
        return Selection(split, scenarios, [], cautions)
    which = f"The weights were trained or validated on {len(seen)} of the {len(scenarios)} scenarios"
    if split == "train":
        cautions.append(f"{which} of the training split, and score too well on them.")
        return Selection(split, scenarios, [], cautions)
    if len(seen) == len(scenarios):
        cause = f"the weights were trained or validated on every scenario of the split {split!r}"
        remedy = "Add new scenarios, or try --split all; --split train scores the training split regardless"
        raise RadarSafeError(dataset.path, cause, remedy)
    names = list(seen.values())
    listed = ", ".join(names[:10]) + (" and more" if names[10:] else "")
    cautions.append(f"{which} of the split {split!r}. Those are excluded from all scores: {listed}.")
    return Selection(split, [each for each in scenarios if each.key not in seen], names, cautions)
