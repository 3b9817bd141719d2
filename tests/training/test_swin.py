import numpy as np
import pytest
import torch

from radar_safe import RadarSafeError, run_benchmark
from radar_safe.tones.baselines.learned import read_network
from radar_safe.tones.weights_file import load_weights, shipped_path
from radar_safe.training.examples import Example
from radar_safe.training.loop import Trainer
from radar_safe.training.losses import swin_loss
from radar_safe.training.validation import detection_figures
from tools.train_swin import train_swin


@pytest.mark.parametrize("method", ["swinfreq", "cvswinfreq"])
def test_training_is_seeded_and_the_benchmark_takes_its_weights(method, tmp_path):
    paths = [tmp_path / f"{name}.safetensors" for name in "ab"]
    for path in paths:
        train_swin(method, path, seed=5, budget=0)
    (first, origin), (second, _) = (load_weights(method, path) for path in paths)
    assert origin["seed"] == 5 and first["draw.weight"].any()
    assert all(torch.equal(first[name], second[name]) for name in first)

    def errors(methods, weights):
        return run_benchmark(studies=["bound"], methods=methods, snrs_db=[0], signals=2, seed=1, weights=weights)[
            "errors"
        ]

    assert not errors([method], paths[0]).equals(errors([method], None))
    with pytest.raises(RadarSafeError, match="not scored"):
        errors(["nomp"], paths[0])


def test_fine_tuning_asks_for_peaks_where_the_network_already_draws_them():
    """A target in the wrong piece, or a bin away, would teach the network wrong ranges."""
    frequency = np.array([0.2, 0.55, 0.9])  # one in each piece
    signal = np.exp(2j * np.pi * np.outer(frequency, range(256))).sum(axis=0)[None]
    signal = signal + np.random.default_rng(0).normal(0, 0.3, (256, 2)) @ [1, 1j]
    tuner = Trainer("swinfreq", read_network("swinfreq", shipped_path("swinfreq")), [], list, 0)
    examples = [Example(signal, (0.04, 0.96), frequency + off / 256, np.zeros(3)) for off in (0, 0.5, -0.5)]
    right, *wrong = (swin_loss(tuner.model, [example]).item() for example in examples)
    assert right < 0.2 * min(wrong)
    assert [detection_figures(tuner.estimator(), [example])["fnr"] for example in examples] == [0, 1, 1]
