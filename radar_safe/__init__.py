"""Ranges, LiDAR-labelled datasets and accuracy reports from TI MMWCAS cascade radar captures.

The names listed here are the public interface; the submodules are internal. Each name is imported on first use, so that
`import radar_safe` costs nothing.
"""

from importlib import import_module
from typing import Any

_PUBLIC = {
    "RadarSafeError": "errors",
    "RadarSafeWarning": "errors",
    "Tones": "tones.result",
    "calibrate_channels": "radar.reflector",
    "describe": "cli.info",
    "load_calibration": "radar.calibration",
    "open_capture": "radar.capture",
    "range_doppler": "radar.doppler",
    "save_calibration": "radar.calibration",
    "calibrate_lidar": "lidar.reflectors",
    "label_scans": "lidar.labels",
    "read_scans": "lidar.scans",
    "save_extrinsics": "lidar.extrinsics",
    "estimate_tones": "tones.methods",
    "range_capture": "ranging.capture",
    "range_captures": "ranging.batch",
    "simulate": "simulation.campaign",
    "build_dataset": "dataset.build",
    "open_dataset": "dataset.file",
    "TorchDataset": "dataset.torch_data",
    "write_report": "evaluation.report",
    "run_benchmark": "evaluation.benchmark.run",
    "train": "training.train",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return sorted(_PUBLIC)
