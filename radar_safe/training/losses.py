"""A batch of examples as network inputs, and the two networks' losses on it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from radar_safe.dsp.spectra import wrap
from radar_safe.tones.safe.model import SafeModel
from radar_safe.tones.safe.views import View, mlts_view, safe_view
from radar_safe.training.examples import Example

_TONE_WEIGHT = 3.0
# Among furniture no echo is surely a person, and at the lower weight most people would stay under the threshold.
_FINE_TUNING_TONE_WEIGHT = 16.0


@dataclass(frozen=True)
class Batch:
    """Every array is `(signal, column)` but for the view's inputs."""

    view: View
    distance_bins: np.ndarray  # to the nearest tone
    snr_db: np.ndarray  # of the strongest tone in the column, as the DFT sees it; NaN elsewhere
    without: frozenset[str]  # stages left out, for ablations

    @staticmethod
    def of(examples: list[Example], method: str, without: frozenset[str] = frozenset()) -> "Batch":
        look = safe_view if method == "safe" else mlts_view
        views = [look(example.signal[None], example.band, without) for example in examples]
        distance_bins = np.full((len(views), len(views[0].frequency)), np.inf)
        snr_db = np.full_like(distance_bins, np.nan)
        for row, (example, view) in enumerate(zip(examples, views, strict=True)):
            samples = example.signal.shape[-1]
            apart = abs(wrap(view.frequency - example.frequency[:, None]))  # (tone, column)
            distance_bins[row] = apart.min(axis=0, initial=np.inf) * samples
            levels = np.where(apart <= view.column_width / 2, example.snr_db[:, None] + 10 * np.log10(samples), np.nan)
            snr_db[row] = np.fmax.reduce(levels, axis=0, initial=np.nan)
        stacked = View(*(np.vstack(parts) for parts in zip(*(vars(view).values() for view in views), strict=True)))
        return Batch(stacked, distance_bins, snr_db, without)


def tfinet_loss(model: SafeModel, batch: Batch) -> Tensor:
    in_band = model.tensor(batch.view.in_band) > 0
    log_odds = model.log_odds(batch.view, "attention" not in batch.without)[in_band]
    if model.method == "safe":
        # The chance of a tone within half a bin. A fixed class weight keeps one threshold right for every signal.
        target = model.tensor(np.clip((0.6 - batch.distance_bins) / 0.3, 0, 1))[in_band]
        weight = _FINE_TUNING_TONE_WEIGHT if model.tfinet.room.requires_grad else _TONE_WEIGHT
        return functional.binary_cross_entropy_with_logits(log_odds, target, pos_weight=target.new_tensor(weight))
    # The paper's class-balanced loss: each class counts by its mean.
    is_tone = ~model.tensor(batch.snr_db).isnan()[in_band]
    missed, invented = functional.softplus(-log_odds[is_tone]), functional.softplus(log_odds[~is_tone])
    return missed.sum() / max(len(missed), 1) + invented.mean()


def senet_loss(model: SafeModel, batch: Batch) -> Tensor:
    """The mean absolute error in dB, at the tones' columns only."""
    with torch.no_grad():
        log_odds = model.log_odds(batch.view, "attention" not in batch.without)
    error = model.senet(model.fr_mul(batch.view, log_odds), bin_gain_db=0) - model.tensor(np.nan_to_num(batch.snr_db))
    at_tone = model.tensor(~np.isnan(batch.snr_db) & batch.view.in_band)
    return (error.abs() * at_tone).sum() / at_tone.sum().clamp(min=1)
