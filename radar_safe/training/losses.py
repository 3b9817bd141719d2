"""A batch of examples as network inputs, and each network's loss on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from radar_safe.dsp.spectra import wrap
from radar_safe.tones.baselines.learned import network_inputs
from radar_safe.tones.baselines.swin import BINS, SwinFreq, curve_bins
from radar_safe.tones.safe.model import SafeModel
from radar_safe.tones.safe.views import View, mlts_view, safe_view
from radar_safe.tones.weights_file import device
from radar_safe.training.examples import Example

_TONE_WEIGHT = 3.0
# People's echoes resemble furniture's, so with the lower weight most people would stay under the threshold.
_FINE_TUNING_TONE_WEIGHT = 16.0
TARGET_WIDTH_BINS = 0.25  # of the peak that SwinFreq learns to draw at a tone


@dataclass(frozen=True)
class Batch:
    """The inputs and targets of SAFE's networks. The targets are `(signal, column)`."""

    view: View
    distance_bins: np.ndarray  # to the nearest tone
    snr_db: np.ndarray  # of the strongest tone in the column, as the DFT sees it; NaN elsewhere

    @staticmethod
    def of(examples: list[Example], method: str, without: frozenset[str] = frozenset()) -> "Batch":
        view_of = safe_view if method == "safe" else mlts_view
        views = [view_of(example.signal[None], example.band, without) for example in examples]
        distance_bins = np.full((len(views), len(views[0].frequency)), np.inf)
        snr_db = np.full_like(distance_bins, np.nan)
        for row, (example, view) in enumerate(zip(examples, views, strict=True)):
            samples = example.signal.shape[-1]
            apart = abs(wrap(view.frequency - example.frequency[:, None]))  # (tone, column)
            distance_bins[row] = apart.min(axis=0, initial=np.inf) * samples
            levels = np.where(apart <= view.column_width / 2, example.snr_db[:, None] + 10 * np.log10(samples), np.nan)
            snr_db[row] = np.fmax.reduce(levels, axis=0, initial=np.nan)
        stacked = View(*(np.vstack(parts) for parts in zip(*(vars(view).values() for view in views), strict=True)))
        return Batch(stacked, distance_bins, snr_db)


def tfinet_loss(model: SafeModel, examples: list[Example], without: frozenset[str] = frozenset()) -> Tensor:
    """`without` names stages of the method to leave out, for ablations."""
    batch = Batch.of(examples, model.method, without)
    in_band = model.tensor(batch.view.in_band) > 0
    log_odds = model.log_odds(batch.view, "attention" not in without)[in_band]
    if model.method == "safe":
        # The chance of a tone within half a bin. A fixed class weight keeps one threshold right for every signal.
        target = model.tensor(np.clip((0.6 - batch.distance_bins) / 0.3, 0, 1))[in_band]
        weight = _FINE_TUNING_TONE_WEIGHT if model.tfinet.room.requires_grad else _TONE_WEIGHT
        return functional.binary_cross_entropy_with_logits(log_odds, target, pos_weight=target.new_tensor(weight))
    # The paper's class-balanced loss: each class counts by its mean.
    is_tone = ~model.tensor(batch.snr_db).isnan()[in_band]
    missed, invented = functional.softplus(-log_odds[is_tone]), functional.softplus(log_odds[~is_tone])
    return missed.sum() / max(len(missed), 1) + invented.mean()


def senet_loss(model: SafeModel, examples: list[Example]) -> Tensor:
    """The mean absolute error in dB, at the tones' columns only."""
    batch = Batch.of(examples, model.method)
    with torch.no_grad():
        log_odds = model.log_odds(batch.view)
    error = model.senet(model.fr_mul(batch.view, log_odds), bin_gain_db=0) - model.tensor(np.nan_to_num(batch.snr_db))
    at_tone = model.tensor(~np.isnan(batch.snr_db) & batch.view.in_band)
    return (error.abs() * at_tone).sum() / at_tone.sum().clamp(min=1)


def swin_loss(model: SwinFreq, examples: list[Example]) -> Tensor:
    """Of the network and its counter together, on signals that are cut into pieces as `range` cuts them."""
    pieces, bins = [], []
    for example in examples:
        inputs, starts = network_inputs(example.signal, example.band)
        pieces += list(inputs)
        bins += [example.signal.shape[-1] * example.frequency - start for start in starts]
    signals, target, counts = swin_tensors(pieces, bins)
    curve = model(signals)
    return curve_loss(curve, target) + (model.counter(curve.detach()) - counts).square().mean()


def swin_tensors(signals: Sequence[np.ndarray], bins: Sequence[np.ndarray]) -> list[Tensor]:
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
