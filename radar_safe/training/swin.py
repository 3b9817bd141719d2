"""Fine-tuning the SwinFreq and CVSwinFreq baselines on recorded signals."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from radar_safe.tones.baselines.learned import estimate, network_inputs
from radar_safe.tones.baselines.swin import BINS, SwinFreq, curve_bins
from radar_safe.tones.weights_file import device
from radar_safe.training.examples import Example
from radar_safe.training.loop import Draw, Loop, Stage
from radar_safe.training.validation import Estimator

TRANSFORM_SHARE = 0.05  # of the rate: the first layer starts at a good answer, and is too large for so few signals
TARGET_WIDTH_BINS = 0.25
FINE_TUNING = Stage("swin", 1_500, 4, 2e-3, settle_from=0)  # at TI's chirp, four signals are twelve pieces


class SwinTuner(Loop):
    """Fine-tunes the network and its counter together, on signals that are cut into pieces as `range` cuts them."""

    def __init__(self, method: str, model: SwinFreq, stages: list[Stage], draw: Draw, seed: int) -> None:
        super().__init__(method, model, (model.transform.value, TRANSFORM_SHARE), stages, draw, seed)
        self.model = model.eval()  # the counter's batch norm keeps its statistics

    def loss(self, stage: Stage, step: int, examples: list[Example]) -> Tensor:
        pieces, bins = [], []
        for example in examples:
            inputs, starts = network_inputs(example.signal, example.band)
            pieces += list(inputs)
            bins += [example.signal.shape[-1] * example.frequency - start for start in starts]
        signals, target, counts = batch_tensors(pieces, bins)
        curve = self.model(signals)
        return curve_loss(curve, target) + (self.model.counter(curve.detach()) - counts).square().mean()

    def estimator(self) -> Estimator:
        return partial(estimate, self.model, count=None)


def batch_tensors(signals: Sequence[np.ndarray], bins: Sequence[np.ndarray]) -> list[Tensor]:
    """The signals, the curves to draw for tones at each one's `bins`, and the counts."""
    distances = (np.minimum(abs(curve_bins() - tones[:, None]) / TARGET_WIDTH_BINS, 6) for tones in bins)
    arrays = (
        np.array(signals, np.complex64),
        np.array([np.exp(-(distance**2)).sum(axis=0) for distance in distances], np.float32),
        np.array([np.sum((tones >= 0) & (tones < BINS)) for tones in bins], np.float32),
    )
    return [torch.from_numpy(array).to(device()) for array in arrays]


def curve_loss(curve: Tensor, target: Tensor) -> Tensor:
    return (curve - target).square().sum(dim=1).mean()
