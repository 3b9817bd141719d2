import pickle
from pathlib import Path

import numpy as np
import pytest
import torch
from safetensors.torch import save_file

from radar_safe import RadarSafeError, estimate_tones
from radar_safe.tones.methods import estimate_each
from radar_safe.tones.weights_file import (
    FORMAT,
    SHIPPED,
    describe_weights,
    load_arrays,
    read_header,
    save_weights,
    shipped_path,
)

SIGNAL = np.exp(2j * np.pi * 0.2 * np.arange(300)) + np.random.default_rng(0).normal(0, 0.3, 600).view(complex)
NEWER = {"format": FORMAT, "format_version": "3", "method": "safe", "origin": "{}"}


@pytest.mark.parametrize("method", ["safe", "safe-paper"])
def test_weights_of_format_version_1_still_work(method):
    tones = estimate_tones(SIGNAL, method, 1, weights=Path(__file__).parent / f"samples/{method}-v1.safetensors")
    assert tones.frequency == pytest.approx([0.2], abs=1e-4)


def test_weights_of_format_version_2_bring_their_threshold(tmp_path):
    sample = Path(__file__).parent / "samples/safe-paper-v2.safetensors"
    save_weights(tmp_path / "plain", "safe-paper", load_arrays("safe-paper", sample)[0], {})
    signals = np.random.default_rng(1).normal(size=(8, 1, 600)).view(complex)

    def counts(weights, **settings):
        return [len(tones) for tones in estimate_each(signals, "safe-paper", weights=weights, **settings)]

    stored = read_header(sample)[1]["sensitivity"]
    assert counts(sample) == counts(tmp_path / "plain", sensitivity=stored) != counts(tmp_path / "plain")
    assert counts(sample, sensitivity=1 / stored) == counts(tmp_path / "plain")


@pytest.mark.parametrize(
    "path", [*SHIPPED.glob("*.safetensors"), *Path(__file__).with_name("samples").iterdir()], ids=lambda path: path.name
)
def test_weights_are_described_in_words(path):
    facts = describe_weights(path)
    assert path.name.startswith(facts["weights for"]) and len(facts) > 1
    assert not set("{}[]") & set("".join(facts.values()))


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: None, "not a readable"),
        (lambda path: path.write_bytes(pickle.dumps({})), "not a readable"),
        (lambda path: path.write_bytes(shipped_path("safe").read_bytes()[:-100]), "not a readable"),
        (lambda path: path.write_bytes(shipped_path("safe-paper").read_bytes()), "for safe-paper"),
        (lambda path: save_file({"a": torch.ones(1)}, path), "another program"),
        (lambda path: save_file({"a": torch.ones(1)}, path, NEWER), "newer"),
        (lambda path: save_weights(path, "safe", {"a": torch.ones(1)}, {}), "does not fit"),
        (lambda path: save_weights(path, "safe", {"a": torch.tensor([np.nan])}, {}), "NaN"),
        (lambda path: save_weights(path, "safe", load_arrays("safe")[0], {"sensitivity": -1}), "no positive number"),
    ],
)
def test_bad_weights_are_refused_by_name(write, cause, tmp_path):
    write(tmp_path / "mine.safetensors")
    with pytest.raises(RadarSafeError, match=f"mine.safetensors.*{cause}"):
        estimate_tones(SIGNAL, weights=tmp_path / "mine.safetensors")
