"""Reading a dataset. Nothing is loaded until it is asked for."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from radar_safe.dataset.layout import FORMAT, FORMAT_VERSION, limit_cache
from radar_safe.radar.frame import Frame
from radar_safe.radar.waveform import Waveform
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike

if TYPE_CHECKING:
    from radar_safe.radar.calibration.model import Calibration

SPLITS = ("all", "train", "test")


@dataclass(frozen=True)
class Scenario:
    """One scenario of a dataset. It holds no open file, so it can be sent to another process."""

    path: Path
    key: str  # its group in the file
    name: str
    split: str  # "train" or "test"
    people: int  # the paper's K
    simulated: bool
    waveform: Waveform
    frame_count: int
    channel_count: int
    most_labels: int  # in one frame
    has_background: bool
    has_calibration: bool
    lacks_extrinsics: bool  # its LiDAR labels take the radar to be at the LiDAR
    warnings: tuple[str, ...]  # from the build

    def frame(self, row: int = 0) -> Frame:
        """The `row`-th stored frame, as it was read: uncalibrated, and without padding or dead channels."""
        with _reading(self.path) as file:
            return _frame(file[self.key], row)

    def times_s(self) -> np.ndarray:
        """Each stored frame's time since the capture's first."""
        with _reading(self.path) as file:
            return file[self.key]["time_s"][()]

    def frames(self) -> Iterator[Frame]:
        return (self.frame(row) for row in range(self.frame_count))

    def signal(self, row: int, channel: int) -> np.ndarray:
        """One stored signal `(sample,)`, without padding; all zeros if the channel was dead."""
        with _reading(self.path) as file:
            return file[self.key]["signals"][row, channel, : self.waveform.samples]

    def labels(self, row: int = 0) -> np.ndarray:
        """The people in the `row`-th stored frame: records of frame, range_m, beat_hz and, in the radar's frame, x_m,
        y_m and z_m."""
        with _reading(self.path) as file:
            labels = file[self.key]["labels"][()]
            return labels[labels["frame"] == file[self.key]["frame"][row]]

    def background(self) -> list[Frame]:
        """Frames of the empty room; none if the scenario has no background."""
        if not self.has_background:
            return []
        with _reading(self.path) as file:
            group = file[self.key]["background"]
            return [_frame(group, row) for row in range(len(group["frame"]))]

    def calibration(self) -> "Calibration | None":
        from radar_safe.radar.calibration.model import Calibration

        if not self.has_calibration:
            return None
        with _reading(self.path) as file:
            text = file[self.key]["calibration"].asstr()[()]
        return Calibration.from_text(text)


@dataclass(frozen=True)
class Dataset:
    path: Path
    settings: dict[str, Any]  # the file's attributes: how it was built
    scenarios: tuple[Scenario, ...]
    skipped: dict[str, str]  # the scenarios left out of the build, each with its error

    def __len__(self) -> int:
        return len(self.scenarios)

    def __iter__(self) -> Iterator[Scenario]:
        return iter(self.scenarios)

    def select(self, split: str) -> list[Scenario]:
        """The scenarios of the "train" or "test" split, or "all"."""
        if split not in SPLITS:
            raise RadarSafeError("split", f"{split!r} is unknown", f"Choose one of {', '.join(SPLITS)}")
        chosen = [scenario for scenario in self if split in ("all", scenario.split)]
        if not chosen:
            remedy = "Use the split 'all', or add scenarios: a test split needs three with the same number of people"
            raise RadarSafeError(self.path, f"its {split} split is empty", remedy)
        return chosen


def open_dataset(path: PathLike) -> Dataset:
    """The file that `radar-safe dataset` wrote. Iterate over it for its scenarios."""
    path = Path(path).absolute()
    with _reading(path) as file:
        if str(file.attrs.get("format")) != FORMAT:
            raise RadarSafeError(path, "is not a radar-safe dataset", "Build one with `radar-safe dataset`")
        if file.attrs["format_version"] > FORMAT_VERSION:
            cause = f"has format version {file.attrs['format_version']}, and this program reads up to {FORMAT_VERSION}"
            raise RadarSafeError(path, cause, "Upgrade radar-safe")
        limit_cache(file)
        scenarios = tuple(_scenario(path, group) for group in file["scenarios"].values())
        settings = {name: np.asarray(value).tolist() for name, value in file.attrs.items()}
        return Dataset(path, settings, scenarios, dict(file["skipped"].asstr()[()].tolist()))


def describe_dataset(path: PathLike) -> dict[str, str]:
    dataset = open_dataset(path)
    splits = Counter(scenario.split for scenario in dataset)
    people = sorted(Counter(scenario.people for scenario in dataset).items())
    facts = {
        "format": f"{FORMAT}, version {dataset.settings['format_version']}",
        "scenarios": f"{len(dataset)} ({splits['train']} train, {splits['test']} test)",
        "by people": ", ".join(f"K={count}: {scenarios}" for count, scenarios in people),
        "frames": f"{sum(scenario.frame_count for scenario in dataset):,}",
        "signals": f"{sum(scenario.frame_count * scenario.channel_count for scenario in dataset):,}",
        "with an empty room": f"{sum(scenario.has_background for scenario in dataset)} of {len(dataset)}",
        "with a calibration": f"{sum(scenario.has_calibration for scenario in dataset)} of {len(dataset)}",
    }
    if simulated := sum(scenario.simulated for scenario in dataset):
        facts["simulated"] = f"{simulated} of {len(dataset)}"
    if warned := [scenario.name for scenario in dataset if scenario.warnings]:
        facts["built with warnings"] = ", ".join(warned[:5]) + (f" and {len(warned) - 5} more" if warned[5:] else "")
    if dataset.skipped:
        facts["skipped"] = ", ".join(dataset.skipped)
    return facts


@contextmanager
def _reading(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise RadarSafeError(path, "is not a file", "Give the .h5 file that `radar-safe dataset` wrote")
    try:
        # A finished dataset is never changed in place, and locks fail on many shared file systems.
        with h5py.File(path, locking=False) as file:
            yield file
    except RadarSafeError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, AttributeError, MemoryError) as error:
        cause = f"is damaged or is not a dataset ({' '.join(str(error).split())})"
        raise RadarSafeError(path, cause, "Build it with `radar-safe dataset`") from error


def _scenario(path: Path, group: h5py.Group) -> Scenario:
    frame_count, channel_count, _ = group["signals"].shape
    return Scenario(
        path=path,
        key=group.name,
        name=str(group.attrs["name"]),
        split=str(group.attrs["split"]),
        people=int(group.attrs["people"]),
        simulated=bool(group.attrs["simulated"]),
        waveform=_waveform(group),
        frame_count=frame_count,
        channel_count=channel_count,
        most_labels=int(np.unique(group["labels"]["frame"], return_counts=True)[1].max(initial=0)),
        has_background="background" in group,
        has_calibration="calibration" in group,
        lacks_extrinsics=bool(group.attrs["lidar_file"]) and not group.attrs["extrinsics_file"],
        warnings=tuple(group["warnings"].asstr()[()]),
    )


def _waveform(group: h5py.Group) -> Waveform:
    stored = group["waveform"].attrs
    values = {field.name: stored[field.name].tolist() for field in fields(Waveform) if field.name in stored}
    return Waveform(**{name: tuple(value) if isinstance(value, list) else value for name, value in values.items()})


def _frame(group: h5py.Group, row: int) -> Frame:
    samples = group["signals"][row, :, : group["signals"].attrs["length"]]
    live = samples.any(axis=1)
    return Frame(
        samples=samples[live],
        tx=group["tx"][()][live].astype(int),
        rx=group["rx"][()][live].astype(int),
        waveform=_waveform(group),
        index=int(group["frame"][row]),
        time_s=float(group["time_s"][row]),
    )
