"""Training examples from a dataset's training split. The test split is never opened."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.random import Generator

from radar_safe.dataset.file import Scenario, open_dataset
from radar_safe.radar.profile import search_band
from radar_safe.ranging.leakage import replace_leakage
from radar_safe.support.errors import RadarSafeError, warn
from radar_safe.support.files import PathLike
from radar_safe.training.examples import Example

_POOLED_SHARE = 0.1  # so that the weights serve pooled ranging too
_VALIDATE_ONE_IN = 10


class RecordedExamples:
    """Signals prepared as `range` prepares them, with the LiDAR's people as their tones."""

    def __init__(self, dataset: PathLike, seed: int) -> None:
        scenarios = open_dataset(dataset).select("train")
        captures = list(dict.fromkeys(scenario.content_id for scenario in scenarios))  # copies stay together
        order = np.random.default_rng(seed).permutation(len(captures))
        held = {captures[index] for index in order[: len(captures) // _VALIDATE_ONE_IN]}
        self.training = [scenario for scenario in scenarios if scenario.content_id not in held]
        self.validation = [scenario for scenario in scenarios if scenario.content_id in held]
        if not any(scenario.most_labels for scenario in self.training):
            cause = "has no labels in the scenarios to train on, so the network would learn to find nobody"
            raise RadarSafeError(dataset, cause, "Check the scans with `radar-safe label --plot`, and build it again")
        if any(scenario.moving for scenario in scenarios):
            warn("training reads only zero Doppler, where walkers do not show. Train on people who stand", dataset)
        self._frame = lru_cache(maxsize=256)(whole_frame)

    def batch(self, rng: Generator, size: int) -> list[Example]:
        """Examples of one waveform, so that their images are equally wide."""
        waveform = self.training[rng.integers(len(self.training))].waveform
        alike = [scenario for scenario in self.training if scenario.waveform == waveform]
        return [self._draw(rng, alike, pooled=rng.random() < _POOLED_SHARE) for _ in range(size)]

    def check_set(self, rng: Generator, size: int) -> list[Example]:
        """Single antennas of the held-out scenarios; with under ten scenarios, of the training ones."""
        return [self._draw(rng, self.validation or self.training, pooled=False) for _ in range(size)]

    def _draw(self, rng: Generator, scenarios: list[Scenario], pooled: bool) -> Example:
        scenario = scenarios[rng.integers(len(scenarios))]
        whole = self._frame(scenario, int(rng.integers(scenario.frame_count)))
        signal = whole.signal if pooled else whole.signal[rng.integers(len(whole.signal), size=1)]
        return replace(whole, signal=signal)


def whole_frame(scenario: Scenario, row: int) -> Example:
    frame, calibration = scenario.frame(row), scenario.calibration()
    frame = replace_leakage(frame if calibration is None else calibration.apply(frame))
    frequency = scenario.labels(row)["beat_hz"] / frame.waveform.sample_rate_hz
    frequency = frequency[frequency < 1]
    return Example(frame.samples, search_band(frame.waveform), frequency, np.zeros(len(frequency)))
