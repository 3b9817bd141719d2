"""Running the trained networks in ONNX Runtime, which starts in a tenth of PyTorch's time and runs them faster.

PyTorch remains their one definition: tools/export_graphs.py writes the graphs from it, without weights.
"""

import os
from collections.abc import Mapping
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.tones.safe.views import View
from radar_safe.tones.weights_file import load_arrays, shipped_path

BATCH = 32  # signals whose images are made together: more would leave the processor's cache
PASS = 4  # signals in one pass of a network, measured fastest: the attention's tables then stay in the cache
GRAPHS = Path(__file__).with_name("graphs")
_MOST_EXPONENT = 700  # of double precision
DEVICE_VARIABLE = "RADAR_SAFE_DEVICE"  # set to "cuda" to run the networks in PyTorch on a GPU


class Networks(Protocol):
    @property
    def cfar_factor(self) -> Any:
        """The OS-CFAR threshold of `safe-paper`."""

    @property
    def knows_room(self) -> bool:
        """Whether fine-tuning has taught TFINet to leave out a room's own echoes."""

    def run_tfinet(self, view: View, without: frozenset[str] = frozenset()) -> np.ndarray:
        """The log-odds `(signal, column)` of a tone."""

    def run_senet(self, fr_mul: np.ndarray, samples: int) -> np.ndarray:
        """The SNR in dB `(signal, column)` of one sample."""


def multiply(projection: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
    """FR_MUL (equation 15): the MLTS image's projection times TFINet's probability of a tone."""
    return projection / (1 + np.exp(np.minimum(-log_odds, _MOST_EXPONENT)))


def inference_model(method: str, weights: PathLike | None) -> Networks:
    """The networks with these weights or the shipped ones, read once for each state of their file."""
    path = Path(weights or shipped_path(method)).absolute()
    return _load(method, path, path.stat().st_mtime_ns if path.exists() else 0)


class OnnxNetworks:
    def __init__(self, method: str, arrays: Mapping[str, np.ndarray], source: PathLike) -> None:
        self._arrays, self._source, self._tfinet_graph = arrays, source, GRAPHS / f"tfinet-{method}.onnx"
        self._tfinet = _Graph(self._tfinet_graph, self._weights("tfinet."), source)
        self._senet = _Graph(GRAPHS / "senet.onnx", self._weights("senet."), source)
        self.cfar_factor = arrays.get("cfar_factor", np.nan)
        self.knows_room = bool(arrays["tfinet.room"].any())

    def run_tfinet(self, view: View, without: frozenset[str] = frozenset()) -> np.ndarray:
        if "network" in without:
            return np.full(view.projection.shape, np.inf)
        tfinet = self._tfinet_without_attention if "attention" in without else self._tfinet
        return tfinet.run({"image": view.image, "profiles": view.profiles}, {"frequency": view.frequency})

    def run_senet(self, fr_mul: np.ndarray, samples: int) -> np.ndarray:
        return self._senet.run({"fr_mul": fr_mul}, {"bin_gain_db": np.full((1, 1), 10 * np.log10(samples))})

    @cached_property
    def _tfinet_without_attention(self) -> "_Graph":
        """For an ablation. Each attention block adds its output times its gamma."""
        weights = self._weights("tfinet.")
        muted = {name: np.zeros_like(value) for name, value in weights.items() if name.endswith("gamma")}
        return _Graph(self._tfinet_graph, weights | muted, self._source)

    def _weights(self, prefix: str) -> dict[str, np.ndarray]:
        """Without the batch norms' step counters, which are whole numbers that only training uses."""
        own = {name: value for name, value in self._arrays.items() if name.startswith(prefix)}
        return {name.removeprefix(prefix): value for name, value in own.items() if value.dtype.kind == "f"}


class _Graph:
    """One network on one thread, so that its sums run in the same order everywhere."""

    def __init__(self, path: Path, weights: Mapping[str, np.ndarray], source: PathLike) -> None:
        os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")  # ONNX Runtime would otherwise report its use to its maker
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4  # only fatal messages
        self._arrays = [np.array(value, np.float32) for value in weights.values()]  # the session borrows their memory
        self._values = [onnxruntime.OrtValue.ortvalue_from_numpy(array) for array in self._arrays]
        try:
            options.add_external_initializers(list(weights), self._values)
            self._session = onnxruntime.InferenceSession(path.read_bytes(), options, ["CPUExecutionProvider"])
        except Exception as error:  # ONNX Runtime's errors share no narrower base
            remedy = "Give the file that `radar-safe train` wrote, not its checkpoint"
            raise RadarSafeError(source, "does not fit the networks", remedy) from error
        self._inputs = [each.name for each in self._session.get_inputs()]

    def run(self, by_signal: Mapping[str, np.ndarray], common: Mapping[str, np.ndarray]) -> np.ndarray:
        """The output `(signal, column)`. The inputs `by_signal` have the signal as their first axis."""
        outputs = []
        for start in range(0, max(map(len, by_signal.values())), PASS):
            inputs = {**common, **{name: value[start : start + PASS] for name, value in by_signal.items()}}
            feed = {name: np.ascontiguousarray(inputs[name], np.float32) for name in self._inputs}
            outputs += self._session.run(None, feed)
        return np.concatenate(outputs, dtype=float)


@lru_cache(maxsize=8)
def _load(method: str, path: Path, _modified_ns: int) -> Networks:
    if os.environ.get(DEVICE_VARIABLE, "").lower() == "cuda":
        from radar_safe.tones.safe.model import read_model

        return read_model(method, path).folded()
    return OnnxNetworks(method, load_arrays(method, path)[0], path)
