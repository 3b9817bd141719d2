"""Where a call spends its time, stage by stage, for speed.py. Unlike a profiler, it hardly slows the call."""

import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from importlib import import_module
from inspect import isclass, isfunction
from typing import Any
from unittest.mock import patch

# Processor time, which other programs hardly disturb; Windows counts it too coarsely.
clock_s = time.perf_counter if sys.platform == "win32" else time.process_time
REST = "The rest: selector, tables"
STAGES = {  # each is the public functions and methods of some modules
    "Read, sum loops, check channels": ["radar.recording"],
    "Calibration": ["radar.alignment"],
    "Background": ["ranging.background"],
    "Beams and thresholds": ["ranging.beams", "ranging.people_map"],
    "Leakage": ["ranging.leakage"],
    "Pooling and normalising": ["tones.safe.views"],
    "MLTS": ["tones.safe.mlts"],
    "TFINet and SENet": ["tones.safe.model"],
    "Peaks and OS-CFAR": ["tones.cfar"],
    "PMCD": ["tones.pmcd", "tones.safe.zoom"],
    "Least squares": ["tones.safe.fit"],
    "Bodies and torsos": ["ranging.people_bodies", "ranging.people_torso"],
    REST: [],
}


def time_stages(function: Callable[[], object], repeats: int) -> dict[str, float]:
    """The mean seconds in each stage that ran. A stage that calls another is not charged for it."""
    seconds: dict[str, float] = defaultdict(float)
    running = [REST]

    def timed(stage: str, inner: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            running.append(stage)
            start_s = clock_s()
            try:
                return inner(*arguments, **options)
            finally:
                share_s = (clock_s() - start_s) / repeats
                seconds[running.pop()] += share_s
                seconds[running[-1]] -= share_s

        return call

    with ExitStack() as stack:
        for stage, modules in STAGES.items():
            for owner, name in [place for module in modules for place in _places(f"radar_safe.{module}")]:
                stack.enter_context(patch.object(owner, name, timed(stage, getattr(owner, name))))
        start_s = clock_s()
        for _ in range(repeats):
            function()
        seconds[REST] += (clock_s() - start_s) / repeats
    return dict(seconds)


def _places(module: str) -> Iterator[tuple[object, str]]:
    """Every name under which the package holds one of a module's public functions or methods."""
    classes = [value for value in vars(import_module(module)).values() if isclass(value) and value.__module__ == module]
    modules = [value for name, value in sys.modules.items() if name.startswith("radar_safe.")]
    for owner in (*classes, *modules):
        for name, value in vars(owner).items():
            if isfunction(value) and value.__module__ == module and not name.startswith("_"):
                yield owner, name
