"""What a report scores: its runs, and the scenarios that are fair to score them on."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from radar_safe.dataset.file import Dataset, Scenario
from radar_safe.evaluation.seen import read_seen
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.tones.methods import check_method
from radar_safe.tones.weights_file import read_header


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


def weights_by_method(weights: Sequence[PathLike] | PathLike | None, methods: Sequence[str]) -> dict[str, Path]:
    """Each file names the method that it was trained for."""
    files: dict[str, Path] = {}
    for path in [weights] if isinstance(weights, str | os.PathLike) else weights or ():
        method = read_header(path)[0]
        if method not in methods:
            raise RadarSafeError(path, f"holds weights for {method}, which is not scored", f"Add the method {method}")
        if files.setdefault(method, Path(path).absolute()) != Path(path).absolute():
            cause = f"holds weights for {method}, and so does {files[method].name}"
            raise RadarSafeError(path, cause, "Give one file for each method, or write two reports")
    return files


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
        return Selection(
            split, scenarios, [], [*cautions, f"{which} of the training split, and score too well on them."]
        )
    if len(seen) == len(scenarios):
        cause = f"the weights were trained or validated on every scenario of the split {split!r}"
        remedy = "Add new scenarios, or try --split all; --split train scores the training split regardless"
        raise RadarSafeError(dataset.path, cause, remedy)
    names = list(seen.values())
    listed = ", ".join(names[:10]) + (" and more" if names[10:] else "")
    cautions.append(f"{which} of the split {split!r}. Those are excluded from all scores: {listed}.")
    return Selection(split, [each for each in scenarios if each.key not in seen], names, cautions)
