"""Opening a dataset, and saying what it holds."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from radar_safe.dataset.integrity import CHECKSUMS, attribute, check_texts, read_through, reading
from radar_safe.dataset.layout import FORMAT, FORMAT_VERSION, PEOPLE, SURFACES
from radar_safe.dataset.scenario import Scenario, read_scenario
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import head

__all__ = ["Dataset", "Scenario", "dataset_facts", "describe_dataset", "is_dataset", "open_dataset"]

SPLITS = ("all", "train", "test")
_INTERNAL = (CHECKSUMS, "build_id")
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


@dataclass(frozen=True)
class Dataset:
    path: Path
    settings: dict[str, Any]  # the file's attributes: how it was built
    scenarios: tuple[Scenario, ...]
    skipped: dict[str, str]  # the scenarios left out of the build, each with its error

    @property
    def truth(self) -> str:
        """What the labels or points stand for: "people", "targets" or "surfaces"."""
        return self.settings.get("truth", PEOPLE)

    def __len__(self) -> int:
        return len(self.scenarios)

    def __iter__(self) -> Iterator[Scenario]:
        return iter(self.scenarios)

    def select(self, split: str) -> list[Scenario]:
        """The scenarios of one side of the split.

        Args:
            split: "train", "test" or "all".
        """
        if split not in SPLITS:
            raise RadarSafeError("split", f"{split!r} is unknown", f"Choose one of {', '.join(SPLITS)}")
        chosen = [scenario for scenario in self if split in ("all", scenario.split)]
        if not chosen:
            remedy = "Use the split 'all', or add scenarios: a test split needs three with the same number of people"
            raise RadarSafeError(self.path, f"its {split} split is empty", remedy)
        return chosen


def open_dataset(path: PathLike) -> Dataset:
    """Open a dataset. Iterate over it for its scenarios, whose signals are read only when they are asked for.

    Args:
        path: the file that `radar-safe dataset` wrote.
    """
    path = Path(path).absolute()
    with reading(path) as file:
        if str(attribute(file, "format")) != FORMAT:
            raise RadarSafeError(path, "is not a radar-safe dataset", "Build one with `radar-safe dataset`")
        if (version := file.attrs["format_version"]) > FORMAT_VERSION:
            cause = f"has format version {version}, and this program reads up to {FORMAT_VERSION}"
            raise RadarSafeError(path, cause, "Upgrade radar-safe")
        check_texts(path, file)
        groups = file["scenarios"]
        scenarios = tuple(read_scenario(path, groups[key], version) for key in groups)
        settings = {name: np.asarray(value).tolist() for name, value in file.attrs.items() if name not in _INTERNAL}
        return Dataset(path, settings, scenarios, dict(file["skipped"].asstr()[()].tolist()))


def is_dataset(path: Path) -> bool:
    """Whether the file says that it is a dataset. One that is too damaged to open is judged by its first bytes."""
    try:
        with reading(path) as file:
            return str(attribute(file, "format")) == FORMAT
    except RadarSafeError:
        start = head(path)
        return start.startswith(_HDF5_SIGNATURE) and FORMAT.encode() in start


def describe_dataset(path: PathLike) -> dict[str, str]:
    """What `info` shows. Every signal is read, so that damage comes to light."""
    dataset = open_dataset(path)
    read_through(dataset.path)
    return dataset_facts(dataset)


def dataset_facts(dataset: Dataset) -> dict[str, str]:
    splits = Counter(scenario.split for scenario in dataset)
    people = sorted(Counter(scenario.people for scenario in dataset).items())
    facts = {
        "format": f"{FORMAT}, version {dataset.settings['format_version']}",
        "scenarios": f"{len(dataset)} ({splits['train']} train, {splits['test']} test)",
        "truth": dataset.truth,
        f"by {dataset.truth}": ", ".join(f"K={count}: {scenarios}" for count, scenarios in people),
        "frames": f"{sum(scenario.frame_count for scenario in dataset):,}",
        "signals": f"{sum(scenario.frame_count * scenario.channel_count for scenario in dataset):,}",
        "with an empty room": f"{sum(scenario.has_background for scenario in dataset)} of {len(dataset)}",
        "with a calibration": f"{sum(scenario.has_calibration for scenario in dataset)} of {len(dataset)}",
    }
    facts.pop(f"by {SURFACES}", None)
    labels = {
        "doubtful labels": sum(scenario.doubtful_labels for scenario in dataset),
        "labels changed": sum(scenario.corrected_labels for scenario in dataset),
        "labels confirmed": sum(scenario.confirmed_labels for scenario in dataset),
    }
    facts |= {name: f"{count:,}" for name, count in labels.items() if count}
    counts = {
        "with walls": sum(bool(scenario.walls_origin) for scenario in dataset),
        "with Doppler bins": sum(scenario.moving for scenario in dataset),
        "upside down": sum(scenario.upside_down for scenario in dataset if dataset.settings["format_version"] > 1),
        "simulated": sum(scenario.simulated for scenario in dataset),
    }
    facts |= {name: f"{count} of {len(dataset)}" for name, count in counts.items() if count}
    if warned := [scenario.name for scenario in dataset if scenario.warnings]:
        facts["built with warnings"] = ", ".join(warned[:5]) + (f" and {len(warned) - 5} more" if warned[5:] else "")
    if dataset.skipped:
        facts["skipped"] = ", ".join(dataset.skipped)
    return facts
