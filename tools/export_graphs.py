"""Write the ONNX graphs of TFINet and SENet from their PyTorch definitions. Run it after any change to networks.py.

The graphs hold no weights: each one is only named, and is filled in from a safetensors file when it is loaded.
"""

import warnings
from io import BytesIO

import numpy as np
import onnx
import torch
from onnx.external_data_helper import set_external_data
from torch import Tensor, nn

from radar_safe.tones.safe.inference import GRAPHS
from radar_safe.tones.safe.model import SafeModel
from radar_safe.tones.safe.views import mlts_view, safe_view

OPSET = 17


def export(network: nn.Module, inputs: dict[str, Tensor]) -> bytes:
    """The number of signals and of columns stay free, so that one graph serves every chirp and band."""
    axes = {name: {0: "signal", value.ndim - 1: "column"} for name, value in inputs.items() if value.numel() != 1}
    with torch.no_grad():
        for tensor in network.state_dict().values():
            if tensor.is_floating_point():
                tensor.uniform_(0.5, 1)  # the exporter would merge tensors that are equal
    stream = BytesIO()
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            network.eval(),
            tuple(inputs.values()),
            stream,  # type: ignore[arg-type]
            input_names=list(inputs),
            dynamic_axes=axes,
            opset_version=OPSET,
            do_constant_folding=False,  # which would rename the weights
            dynamo=False,
        )
    model = onnx.load_from_string(stream.getvalue())
    for weight in model.graph.initializer:
        set_external_data(weight, location="given-at-load")
        weight.ClearField("raw_data")
    return model.SerializeToString()


def main() -> None:
    signals = np.exp(1j * np.arange(2 * 300).reshape(2, 1, 300) ** 2)
    for method, make_view in (("safe", safe_view), ("safe-paper", mlts_view)):
        model, view = SafeModel(method), make_view(signals, (0, 1))
        inputs = {name: model.tensor(getattr(view, name)) for name in ("image", "profiles", "frequency")}
        (GRAPHS / f"tfinet-{method}.onnx").write_bytes(export(model.tfinet, inputs))
    (GRAPHS / "senet.onnx").write_bytes(
        export(model.senet, {"fr_mul": model.tensor(view.projection), "bin_gain_db": torch.zeros(1, 1)})
    )


if __name__ == "__main__":
    main()
