"""The scenarios that weights have seen in training, which a fair score leaves out."""

from collections.abc import Iterable, Iterator
from typing import Any

from radar_safe.dataset.file import Scenario
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.tones.weights_file import read_header

_KEY, _ROLES = "scenarios_seen", ("training", "validation")


def seen_record(training: Iterable[Scenario], validation: Iterable[Scenario]) -> dict[str, Any]:
    """The part of a weights file's origin that names its scenarios, by their content."""
    ids = (sorted({scenario.content_id for scenario in scenarios}) for scenarios in (training, validation))
    return {_KEY: dict(zip(_ROLES, ids, strict=True))}


def read_seen(weights: PathLike) -> tuple[set[str], bool]:
    """The content ids that `weights` and all that they started from have seen, and whether that record is complete."""
    try:
        runs = list(_runs(read_header(weights)[1]))
        seen = {str(each) for run in runs if _KEY in run for role in _ROLES for each in run[_KEY][role]}
    except (KeyError, TypeError, AttributeError) as error:
        raise RadarSafeError(weights, "has a damaged record of its training", "Train it again") from error
    # The first release kept no record. It wrote `validated_on` only when it fine-tuned on a dataset.
    return seen, all(_KEY in run or "validated_on" not in run for run in runs)


def _runs(origin: dict[str, Any]) -> Iterator[dict[str, Any]]:
    while origin:
        yield origin
        origin = origin.get("started_from", {})
