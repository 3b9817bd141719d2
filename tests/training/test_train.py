from pathlib import Path

import numpy as np
import pytest
import torch

from radar_safe import RadarSafeError, build_dataset, estimate_tones, open_dataset, simulate, train
from radar_safe.evaluation.seen import read_seen
from radar_safe.tones.safe.model import SafeModel
from radar_safe.tones.weights_file import load_weights, save_weights
from radar_safe.training import train as recipe
from radar_safe.training.examples import Example, mixed_batch, paper_batch
from radar_safe.training.loop import Stage, Trainer
from radar_safe.training.recorded import RecordedExamples
from radar_safe.training.validation import break_even_sensitivity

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
    losses = list(Trainer(method, SafeModel(method), stages, lambda *_: same_batch, 0).steps())
    assert losses[11] < 0.8 * losses[0]
    assert losses[39] < 0.8 * losses[20]


def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch):
    monkeypatch.setattr("radar_safe.training.loop._CHECKPOINT_S", -1)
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
    assert sorted(path.name for path in tmp_path.iterdir()) == ["broken", "radar-safe.sha256", "whole"]


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    folder = tmp_path_factory.mktemp("training")
    simulate(folder / "room", people=2, repeats=3, frames=2)
    return build_dataset(folder / "room", folder / "room.h5").path


def test_fine_tuning_keeps_to_the_training_split_and_records_its_origin(cli, dataset, tmp_path):
    out = tmp_path / "room.safetensors"
    examples = RecordedExamples(dataset, seed=0)
    assert {scenario.split for scenario in open_dataset(dataset)} == {"train", "test"}
    assert {scenario.split for scenario in examples.training + examples.validation} == {"train"}

    result = cli("train", "--dataset", dataset, "--out", out, "--steps", 3)
    assert result.status == 0 and "validation FNR" in result.out and "chosen threshold" in result.out
    tensors, origin = load_weights("safe", out)
    assert origin["data"] == "2 training scenarios of room.h5"
    assert origin["started_from"]["file"] == "safe.safetensors"
    assert read_seen(out) == ({scenario.content_id for scenario in open_dataset(dataset).select("train")}, True)
    assert tensors["tfinet.room"].any() and not load_weights("safe")[0]["tfinet.room"].any()
    signal = np.exp(0.6j * np.pi * np.arange(256))
    assert estimate_tones(signal, count=1, weights=out).frequency == pytest.approx([0.3])
    checked = examples.check_set(np.random.default_rng([0, 0, 1]), 13)
    found = sum(len(estimate_tones(each.signal, band=each.band, weights=out)) for each in checked)
    assert found == pytest.approx(sum(len(each.frequency) for each in checked), rel=0.2)
    assert "also an input" in cli("train", "--dataset", dataset, "--out", dataset).err


@pytest.mark.parametrize("right", [0.002, 0.4, 300.0])
def test_the_chosen_threshold_finds_as_many_tones_as_there_are_labels(right):
    def estimate(signals, band, sensitivity):
        return [range(round(300 * (sensitivity / right) ** 0.5))] * len(signals)

    examples = [Example(np.ones((1, samples)), (0, 1), np.zeros(300), np.zeros(300)) for samples in (16, 16, 32)]
    assert break_even_sensitivity(estimate, examples) == pytest.approx(right, rel=0.04)


def test_the_command_trains_the_people_finder_too(cli, dataset, tmp_path):
    result = cli("train", "--dataset", dataset, "--method", "people", "--out", tmp_path / "people.safetensors")
    assert result.status == 0 and "before  missed" in result.out and "--people --weights" in result.out
    assert "missed" in cli("info", tmp_path / "people.safetensors").out


def test_an_echo_that_fine_tuning_has_learned_to_be_the_rooms_is_not_listed(tmp_path):
    tensors, _ = load_weights("safe")
    tensors["tfinet.room"][len(tensors["tfinet.room"]) // 2 :] = -30
    save_weights(tmp_path / "tuned", "safe", tensors, {})
    signal = np.exp(2j * np.pi * np.outer([0.3, 0.8], range(256))).sum(axis=0)
    signal += np.random.default_rng(0).normal(0, 0.3, (256, 2)) @ [1, 1j]
    assert estimate_tones(signal).frequency == pytest.approx([0.3, 0.8], abs=1e-3)
    assert estimate_tones(signal, weights=tmp_path / "tuned").frequency == pytest.approx([0.3], abs=1e-3)


@pytest.mark.parametrize("method", ["swinfreq", "cvswinfreq"])
def test_a_baseline_is_fine_tuned_too(dataset, tmp_path, monkeypatch, method):
    monkeypatch.setattr(recipe, "_VALIDATION_SIGNALS", 1)
    train(tmp_path / "tuned", method=method, dataset=dataset, steps=1)
    shipped, tuned = (load_weights(method, path)[0] for path in (None, tmp_path / "tuned"))
    for name in ("draw.weight", "counter.layers.1.weight"):
        assert 0 < (tuned[name] - shipped[name]).abs().max() < 0.01
    assert len(read_seen(tmp_path / "tuned")[0]) == 2
    signal = np.exp(0.6j * np.pi * np.arange(256))
    assert estimate_tones(signal, method, 1, weights=tmp_path / "tuned").frequency == pytest.approx([0.3], abs=1e-3)


def test_what_cannot_be_trained_or_written_is_refused_before_any_work(tmp_path):
    capture = Path(__file__).parents[2] / "sample_data/empty/radar"
    (tmp_path / "none.csv").write_text("range_m\n")
    (tmp_path / "list.csv").write_text(f"radar,labels\n{capture},none.csv\n", encoding="utf-8")
    (tmp_path / "mine.checkpoint").write_text("notes")
    for out, options, cause in [
        ("new", {"dataset": build_dataset(tmp_path / "list.csv", tmp_path / "d.h5").path}, "no labels"),
        ("new", {"method": "swinfreq"}, "only be fine-tuned"),
        ("new", {"method": "people"}, "Give --dataset"),
        ("mine", {}, "mine.checkpoint: exists"),
        ("list.csv/new", {}, "cannot be written"),
    ]:
        with pytest.raises(RadarSafeError, match=cause):
            train(tmp_path / out, progress=stop_at(1), validated=pytest.fail, **options)
    left = {path.name for path in tmp_path.iterdir()}
    assert left == {"d.h5", "list.csv", "mine.checkpoint", "none.csv", "radar-safe.sha256"}
