import pytest
import torch

from radar_safe import RadarSafeError, run_benchmark
from radar_safe.tones.weights_file import load_weights
from radar_safe.training.swin import train_swin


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
    with pytest.raises(RadarSafeError, match="not being run"):
        errors(["nomp"], paths[0])
