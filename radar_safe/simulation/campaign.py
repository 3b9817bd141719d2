"""A folder of simulated scenarios, laid out as `radar-safe dataset` expects."""

import json
import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from radar_safe import __version__
from radar_safe.lidar.extrinsics import save_extrinsics
from radar_safe.radar.calibration.files import save_calibration
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board
from radar_safe.simulation.room import Room
from radar_safe.simulation.scenario import MAX_PEOPLE, Site, write_reflectors, write_scenario
from radar_safe.simulation.vlp16 import DEFAULT_EXTRINSICS
from radar_safe.support.errors import RadarSafeError
from radar_safe.support.files import PathLike, atomic_output, read_text
from radar_safe.support.tasks import Progress

MAX_LOOPS = 255  # the chip's limit


def simulate(
    out: PathLike,
    *,
    people: int | Sequence[int] = 3,
    repeats: int = 1,
    reflectors_m: Sequence[float] = (),
    frames: int = 10,
    loops: int = 2,
    seed: int = 0,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Write `repeats` scenarios for each number of `people`, their empty room and their calibration into `out`.

    With `reflectors_m`, write one capture of point reflectors at those ranges instead. The noise left after averaging
    is the same for any number of `loops`. Returns the truth, one row per person or reflector.
    """
    folder, counts = Path(out), sorted(set(map(int, people if isinstance(people, Sequence) else [people])))
    _check(counts, repeats, reflectors_m, frames, loops, seed)
    scene = {"reflectors_m": list(reflectors_m)} if len(reflectors_m) else {"people": counts, "repeats": repeats}
    _claim(folder, {"created_by": f"radar-safe {__version__}", **scene}, frames, loops, seed)
    site = Site(seed, replace(DEFAULT_WAVEFORM, loops=loops), frames, Board.random(seed), Room.random(seed))
    save_calibration(site.board.calibration(site.waveform), folder / "calibration" / "board.json")

    writers: dict[str, Callable[[Path], None]] = {}
    if len(reflectors_m):
        writers["scenario"] = partial(write_reflectors, site=site, ranges_m=reflectors_m)
    else:
        extrinsics = DEFAULT_EXTRINSICS.model_copy(update={"origin": "simulated rig"})
        save_extrinsics(extrinsics, folder / "calibration" / "extrinsics.toml")
        for count in counts:
            for repeat in range(repeats):
                name = "scenario" if len(counts) * repeats == 1 else f"k{count:02d}_{repeat:02d}"
                writers[name] = partial(write_scenario, site=site, count=count, repeat=repeat)
    names = list(writers)
    if not len(reflectors_m):
        writers["empty"] = partial(write_scenario, site=site, count=0)
    for done, (name, write) in enumerate(writers.items(), 1):
        _write_once(folder / name, write)
        if progress:
            progress(done, len(writers))
    truth = pd.concat({name: pd.read_csv(folder / name / "truth.csv") for name in names}, names=["scenario"])
    return truth.reset_index("scenario").reset_index(drop=True)


def _check(counts: list[int], repeats: int, reflectors_m: Sequence[float], frames: int, loops: int, seed: int) -> None:
    for name, values, low, high in (
        ("people", counts or [0], 1, MAX_PEOPLE),
        ("repeats", [repeats], 1, 10_000),
        ("reflector", reflectors_m, 0.3, round(DEFAULT_WAVEFORM.max_range_m - 0.1, 1)),
        ("frames", [frames], 1, 100_000),
        ("loops", [loops], 1, MAX_LOOPS),
        ("seed", [seed], 0, 2**63),
    ):
        for value in values:
            if not low <= value <= high:
                raise RadarSafeError(name, f"is {value}", f"Give {low} to {high}")


def _claim(folder: Path, scene: dict[str, object], frames: int, loops: int, seed: int) -> None:
    """Mark `folder` as simulated. It must be new, or hold this very simulation: it could hold real recordings."""
    marker = folder / "simulation.json"
    text = json.dumps(scene | {"frames": frames, "loops": loops, "seed": seed}) + "\n"
    if folder.is_file():
        raise RadarSafeError(folder, "is a file", "Give a new folder")
    if marker.is_file() and read_text(marker) == text:
        return
    if folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir()):
        raise RadarSafeError(folder, "already holds other files", "Give a new folder, or delete this one")
    with atomic_output(marker) as partial_file:
        partial_file.write_text(text, encoding="utf-8", newline="\n")


def _write_once(folder: Path, write: Callable[[Path], None]) -> None:
    """A scenario takes its name only when complete, so one that is there need not be written again."""
    if folder.exists():
        return
    unfinished = folder.with_name(f".{folder.name}.partial")
    try:
        write(unfinished)
        unfinished.rename(folder)
    finally:
        shutil.rmtree(unfinished, ignore_errors=True)
