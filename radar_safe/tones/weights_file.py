"""Weights on disk: safetensors, with the format version, the method and their origin in the header."""

import json
import math
import os
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import load, save

from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import Kind, head, output

if TYPE_CHECKING:
    import torch

FORMAT, FORMAT_VERSION = "radar-safe weights", 2
SENSITIVITY = "sensitivity"  # the origin's key for the threshold that fine-tuning chose; version 1 has none
SHIPPED = Path(__file__).parent / "weights"
_RATES = {"fnr": "FNR", "fpr": "FPR", "missed": "missed", "false": "false"}  # of the validation figures
_REMEDY = "Give a file written by `radar-safe train`"


def device() -> "torch.device":
    import torch

    return torch.device("cuda" if torch.cuda.is_available() else "cpu")


def shipped_path(method: str) -> Path:
    return SHIPPED / f"{method}.safetensors"


def save_weights(path: PathLike, method: str, tensors: Mapping[str, Any], origin: dict[str, Any]) -> None:
    """`tensors` are NumPy's arrays or PyTorch's."""
    on_cpu = {name: value.numpy(force=True) if hasattr(value, "numpy") else value for name, value in tensors.items()}
    header = {"format": FORMAT, "format_version": str(FORMAT_VERSION), "method": method, "origin": json.dumps(origin)}
    with output(path, WEIGHTS) as partial:
        partial.write_bytes(save({name: np.array(value, order="C") for name, value in on_cpu.items()}, header))


def load_weights(method: str, path: PathLike | None = None) -> tuple[dict[str, "torch.Tensor"], dict[str, Any]]:
    """The tensors and origin of `method`'s weights: the shipped ones unless `path` is given."""
    import torch

    arrays, origin = load_arrays(method, path)
    return {name: torch.tensor(value) for name, value in arrays.items()}, origin


def load_arrays(method: str, path: PathLike | None = None) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """`load_weights` without PyTorch."""
    path = path or shipped_path(method)
    stored_method, origin = read_header(path)
    if stored_method != method:
        remedy = f"Use them with method {stored_method}"
        raise RadarSafeError(path, f"holds weights for {stored_method}, not for {method}", remedy)
    arrays = load(Path(path).read_bytes())
    if not all(np.isfinite(value).all() for value in arrays.values()):
        raise RadarSafeError(path, "holds NaN or infinite weights", "Train again")
    return arrays, origin


def read_header(path: PathLike) -> tuple[str, dict[str, Any]]:
    """The method that a weights file is for, and its origin."""
    try:
        with safe_open(path, "numpy") as file:
            header = file.metadata() or {}
        if header.get("format") != FORMAT:
            raise RadarSafeError(path, "holds another program's weights", _REMEDY)
        version, method, origin = int(header["format_version"]), header["method"], dict(json.loads(header["origin"]))
    except RadarSafeError:
        raise
    except (SafetensorError, OSError, KeyError, ValueError, TypeError) as error:
        raise RadarSafeError(path, f"is not a readable weights file ({error})", _REMEDY) from error
    if version > FORMAT_VERSION:
        raise RadarSafeError(path, f"has format version {version}, newer than this release", "Upgrade radar-safe")
    return method, origin


def weights_by_method(weights: Sequence[PathLike] | PathLike | None, methods: Collection[str]) -> dict[str, Path]:
    """Each file under the method that it was trained for, which must be one of the `methods` that are scored."""
    files: dict[str, Path] = {}
    for path in [weights] if isinstance(weights, str | os.PathLike) else weights or ():
        method = read_header(path)[0]
        if method not in methods:
            raise RadarSafeError(path, f"holds weights for {method}, which is not scored", f"Add the method {method}")
        if files.setdefault(method, Path(path).absolute()) != Path(path).absolute():
            cause = f"holds weights for {method}, and so does {files[method].name}"
            raise RadarSafeError(path, cause, "Give one file for each method, or write two reports")
    return files


def stored_sensitivity(path: PathLike) -> float:
    """The factor on its method's sensitivity that a weights file asks for."""
    sensitivity = read_header(path)[1].get(SENSITIVITY, 1.0)
    if not (isinstance(sensitivity, int | float) and 0 < sensitivity < math.inf):
        raise RadarSafeError(path, f"has a sensitivity of {sensitivity!r}, which is no positive number", "Train again")
    return sensitivity


def _is_weights(path: Path) -> bool:
    """A damaged file of ours still shows its format's name, unless a long list of scenarios comes before it."""
    with suppress(RadarSafeError):
        start = head(path)
        has_layout = b"\0" in start[:8] and start[8:9] == b"{"  # of safetensors: a length in eight bytes, then JSON
        return (has_layout and FORMAT.encode() in start) or bool(read_header(path))
    return False


WEIGHTS = Kind("a weights file from radar-safe", _is_weights)


def describe_weights(path: PathLike) -> dict[str, str]:
    """What `info` shows."""
    method, origin = read_header(path)
    try:
        if "steps_done" in origin:
            return {"checkpoint of": f"{method}, after {origin['steps_done']:,} batches; repeat `train` to resume it"}
        facts = {"weights for": method} | _describe_training(origin)
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise RadarSafeError(path, "has a damaged record of its training", "Train it again") from error
    if SENSITIVITY in origin:
        facts["threshold"] = f"chosen in validation, at a sensitivity of {stored_sensitivity(path):.3g}"
    return facts


def _describe_training(origin: dict[str, Any]) -> dict[str, str]:
    figures, start = origin.get("validation", {}), origin.get("started_from")
    stages = (
        f"{stage['steps']:,} batches of {stage['batch_size']} for {stage['network']}"
        for stage in origin.get("stages", ())
    )
    facts = {
        "data": origin.get("data"),
        "started from": start and f"{start['file']}, whose data were {start.get('data', 'not recorded')}",
        "training": ", then ".join(stages),
        "validated on": origin.get("validated_on"),
        "validation": ", ".join(f"{words} {figures[name]:.1%}" for name, words in _RATES.items() if name in figures),
        "seed": origin.get("seed"),
        "made by": f"radar-safe {origin['radar_safe']}" if "radar_safe" in origin else None,
    }
    return {name: str(text) for name, text in facts.items() if text not in (None, "")}
