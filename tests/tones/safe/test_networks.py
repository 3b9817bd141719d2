import numpy as np
import pytest
import torch

from radar_safe import RadarSafeError, estimate_tones
from radar_safe.tones.safe.inference import inference_model, multiply
from radar_safe.tones.safe.model import read_model
from radar_safe.tones.safe.networks import FrequencySelfAttention
from radar_safe.tones.safe.views import mlts_view, safe_view
from radar_safe.tones.weights_file import save_weights
from radar_safe.training.validation import senet_error_db

SIGNAL = np.exp(2j * np.pi * 0.2 * np.arange(300)) + np.random.default_rng(0).normal(0, 0.7, 600).view(complex)
both = pytest.mark.parametrize("method", ["safe", "safe-paper"])


def test_attention_follows_the_papers_equations():
    features = np.random.default_rng(1).normal(size=(1, 3, 4, 13))
    attention = FrequencySelfAttention(13)
    for channel, output in zip(features[0], attention(torch.tensor(features))[0].detach(), strict=True):
        tokens = channel.T
        scores = np.exp(tokens @ tokens.T / np.sqrt(4))
        expected = channel + 0.1 * (scores / scores.sum(axis=1, keepdims=True) @ tokens).T
        assert output.numpy() == pytest.approx(expected, abs=1e-6)


@both
def test_folding_batch_norm_changes_nothing(method):
    model = read_model(method)
    view = (safe_view if method == "safe" else mlts_view)(SIGNAL[None, None], (0, 1))
    assert not any(isinstance(module, torch.nn.BatchNorm2d) for module in model.folded().modules())
    assert model.folded().run_tfinet(view) == pytest.approx(model.run_tfinet(view), abs=1e-2)


@both
@pytest.mark.parametrize(
    ("shape", "band"), [((1, 1, 300), (0, 1 / 3)), ((3, 4, 90), (0, 1)), ((1, 1, 512), (-0.5, 0.5))]
)
def test_the_onnx_graphs_agree_with_pytorch_for_any_weights_and_chirp(method, shape, band, tmp_path):
    """If this fails after a change to networks.py, run tools/export_graphs.py."""
    rng, model = np.random.default_rng(2), read_model(method)
    for tensor in model.state_dict().values():
        if tensor.is_floating_point():
            tensor.mul_(model.tensor(rng.uniform(0.9, 1.1, tensor.shape)))
    model.tfinet.room.copy_(model.tensor(rng.normal(size=len(model.tfinet.room))))
    save_weights(tmp_path / "other.safetensors", method, model.state_dict(), {})
    graphs = inference_model(method, tmp_path / "other.safetensors")
    signals = rng.normal(size=shape) + np.exp(1.3j * np.arange(shape[-1]))
    view = (safe_view if method == "safe" else mlts_view)(signals, band)
    for without in (frozenset(["attention"]), frozenset()):
        log_odds = model.run_tfinet(view, without)
        assert graphs.run_tfinet(view, without) == pytest.approx(log_odds, abs=1e-3)
    fr_mul = multiply(view.projection, log_odds)
    assert graphs.run_senet(fr_mul, shape[-1]) == pytest.approx(model.run_senet(fr_mul, shape[-1]), abs=1e-3)


@pytest.mark.parametrize("damage", ["missing", "reshaped"])
def test_weights_of_other_networks_are_refused(damage, tmp_path):
    tensors = read_model("safe").state_dict()
    bias = tensors.pop("tfinet.widen.bias")
    tensors |= {"tfinet.widen.bias": bias[:5]} if damage == "reshaped" else {}
    save_weights(tmp_path / "odd.safetensors", "safe", tensors, {})
    with pytest.raises(RadarSafeError, match="does not fit the networks"):
        estimate_tones(SIGNAL, weights=tmp_path / "odd.safetensors")


@both
def test_the_network_decides(method, tmp_path):
    model = read_model(method)
    model.tfinet.head[1].bias.data[0] = -100
    save_weights(tmp_path / "deaf.safetensors", method, model.state_dict(), {})
    assert abs(estimate_tones(SIGNAL, method).frequency - 0.2).min() < 1e-3
    assert len(estimate_tones(SIGNAL, method, weights=tmp_path / "deaf.safetensors")) == 0


@both
def test_senet_is_within_one_and_a_half_db_near_the_selectors_threshold(method):
    assert senet_error_db(read_model(method), np.random.default_rng(31), 60) < 1.5
