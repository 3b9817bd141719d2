"""A dataset's signals for PyTorch."""

import numpy as np
import torch
from torch.utils.data import Dataset

from radar_safe.dataset.file import open_dataset
from radar_safe.dataset.layout import PADDED_SAMPLES, SURFACES
from radar_safe.support.files import PathLike


class TorchDataset(Dataset[dict[str, torch.Tensor]]):
    """One item for each antenna of each frame in a split. Items are of one size, so a plain `DataLoader` batches them.

    `signal` is complex, zero-padded after `length` samples. `range_m` and `frequency` (cycles per sample) hold `count`
    labels, then NaN. Signals are read when asked for, so loaders can have workers. Where the truth is surfaces,
    `points_m` holds the frame's `point_count` LiDAR points in the radar's frame, then NaN.

    Args:
        path: the file that `radar-safe dataset` wrote.
        split: "train", "test" or "all".
    """

    def __init__(self, path: PathLike, split: str = "train") -> None:
        self._scenarios = open_dataset(path).select(split)
        self._starts = np.cumsum([0, *(each.frame_count * each.channel_count for each in self._scenarios)])
        self._samples = max(PADDED_SAMPLES, *(each.waveform.samples for each in self._scenarios))
        self._labels = max(each.most_labels for each in self._scenarios)
        self._points = max(each.most_points for each in self._scenarios)

    def __len__(self) -> int:
        return int(self._starts[-1])

    def __getitem__(self, index: int) -> dict[str, torch.Tensor]:
        index = range(len(self))[index]
        position = int(np.searchsorted(self._starts, index, side="right")) - 1
        scenario = self._scenarios[position]
        row, channel = divmod(index - int(self._starts[position]), scenario.channel_count)
        signal, labels = scenario.signal(row, channel), scenario.labels(row)
        range_m = np.pad(labels["range_m"], (0, self._labels - len(labels)), constant_values=np.nan)
        item = {
            "signal": torch.from_numpy(np.pad(signal, (0, self._samples - len(signal)))),
            "length": torch.tensor(len(signal)),
            "count": torch.tensor(len(labels)),
            "range_m": torch.from_numpy(range_m).float(),
            "frequency": torch.from_numpy(range_m / scenario.waveform.max_range_m).float(),
        }
        if scenario.truth == SURFACES:
            points_m = scenario.points_m(row)
            padded_m = np.pad(points_m, [(0, self._points - len(points_m)), (0, 0)], constant_values=np.nan)
            item |= {"points_m": torch.from_numpy(padded_m).float(), "point_count": torch.tensor(len(points_m))}
        return item
