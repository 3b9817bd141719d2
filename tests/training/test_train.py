import numpy as np
import pytest
import torch

from radar_safe import RadarSafeError, estimate_tones, open_dataset, train
from radar_safe.tones.safe.model import SafeModel
from radar_safe.tones.weights_file import load_weights
from radar_safe.training import train as recipe
from radar_safe.training.examples import mixed_batch, paper_batch
from radar_safe.training.loop import Stage, Trainer
from radar_safe.training.recorded import RecordedExamples

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")


def stop_at(step):
    def progress(done, total):
        if done == step:
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize(("method", "draw"), [("safe", mixed_batch), ("safe-paper", paper_batch)])
def test_both_networks_learn(method, draw):
    torch.manual_seed(0)
    stages = [Stage("tfinet", 20, 4, 5e-3), Stage("senet", 20, 4, 5e-3)]
    same_batch = draw(np.random.default_rng(2), 4)
    losses = [loss for _, loss in Trainer(SafeModel(method), stages, lambda *_: same_batch, 0).steps()]
    assert losses[11] < 0.8 * losses[0]
    assert losses[39] < 0.8 * losses[20]


def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.setattr(recipe, "_CHECKPOINT_S", -1)
    train(tmp_path / "whole", steps=5, seed=3)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken", steps=5, seed=3, progress=stop_at(2))
    assert not (tmp_path / "broken").exists()
    with pytest.raises(RadarSafeError, match="other settings"):
        train(tmp_path / "broken", steps=5, seed=4)
    steps = []
    train(tmp_path / "broken", steps=5, seed=3, progress=lambda done, total: steps.append(done))
    assert steps == [3, 4, 5, 6]
    whole, broken = (load_weights("safe", tmp_path / name)[0] for name in ("whole", "broken"))
    assert all(torch.equal(whole[name], broken[name]) for name in whole)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["broken", "whole"]


def test_fine_tuning_keeps_to_the_training_split_and_records_its_origin(cli, tmp_path):
    dataset, out = tmp_path / "room.h5", tmp_path / "room.safetensors"
    assert cli("simulate", tmp_path / "room", "--people", 2, "--repeats", 3, "--frames", 2).status == 0
    assert cli("dataset", tmp_path / "room", "--out", dataset).status == 0
    examples = RecordedExamples(dataset, seed=0)
    assert {scenario.split for scenario in open_dataset(dataset)} == {"train", "test"}
    assert {scenario.split for scenario in examples.training + examples.validation} == {"train"}

    result = cli("train", "--dataset", dataset, "--out", out, "--steps", 3)
    assert result.status == 0 and "validation FNR" in result.out
    tensors, origin = load_weights("safe", out)
    assert origin["data"] == "2 training scenarios of room.h5"
    assert origin["started_from"]["file"] == "safe.safetensors"
    assert tensors["tfinet.room"].any() and not load_weights("safe")[0]["tfinet.room"].any()
    signal = np.exp(0.6j * np.pi * np.arange(256))
    assert estimate_tones(signal, count=1, weights=out).frequency == pytest.approx([0.3])
    assert "also an input" in cli("train", "--dataset", dataset, "--out", dataset).err
