"""Writing the page: one file that holds its data, Plotly and our script, and may load nothing else."""

from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined
from plotly.offline import get_plotlyjs

from radar_safe.dataset.file import is_dataset, open_dataset
from radar_safe.lidar.plot import read_labels
from radar_safe.radar.capture import Capture
from radar_safe.ranging.options import RangeOptions
from radar_safe.support import top_view
from radar_safe.support.errors import RadarSafeError, collect_warnings, warn
from radar_safe.support.files import PathLike
from radar_safe.support.outputs import check_output, marked, output
from radar_safe.support.pictures import short_name
from radar_safe.support.tasks import Progress, run_tasks
from radar_safe.view.capture import capture_data
from radar_safe.view.dataset import dataset_data
from radar_safe.view.packing import COLOURS

SCRIPTS = {"capture": ["capture.js"], "dataset": ["edits.js", "dataset.js"]}
PAGE = marked("a page of `radar-safe view`", '<meta name="generator" content="radar-safe view">')


def write_view(
    path: PathLike | Capture,
    out: PathLike,
    *,
    method: str = "safe",
    weights: PathLike | None = None,
    frames: str | int | None = None,
    per_antenna: bool = False,
    calibration: PathLike | None = None,
    background: PathLike | None = None,
    people: bool = False,
    track: bool = False,
    moving: bool = False,
    settings: PathLike | None = None,
    range_offset_m: float = 0.0,
    room: PathLike | None = None,
    labels: PathLike | None = None,
    extrinsics: PathLike | None = None,
    upside_down: bool | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Path:
    """Write one page for looking through a capture or a dataset, and return its path. It opens offline.

    Args:
        path: a capture, what `open_capture` returned, or a dataset, whose labels can then be corrected on the page.
        out: the HTML file to write.
        method, weights, jobs, scheduler, progress: as in `range_capture`.
        frames, per_antenna, calibration, background, people, track, moving: as in `range_capture`, for a capture.
        settings, range_offset_m, room, extrinsics, upside_down: the same. A dataset holds its own.
        labels: a table from `radar-safe label`, to show in a capture's top view.
    """
    out = Path(out)
    if out.suffix.lower() not in (".html", ".htm"):
        raise RadarSafeError(out, "would not open in a browser", "End its name with .html")
    options = RangeOptions(
        method, per_antenna, people, weights, range_offset_m, settings, upside_down, moving, track=track
    )
    run = partial(run_tasks, jobs=jobs, scheduler=scheduler, progress=progress)
    if not isinstance(path, Capture) and _is_dataset(Path(path)):
        given = (frames, calibration, background, settings, room, labels, extrinsics, upside_down)
        if per_antenna or track or range_offset_m or any(each is not None for each in given):
            cause = "is a dataset, which holds its own frames, calibration, background and walls"
            raise RadarSafeError(path, cause, "Of the options of `range`, give only --method and --weights")
        check_output(out, PAGE, [path, weights])
        name, data = Path(path).name, dataset_data(open_dataset(path), options, run)
    else:
        if extrinsics and not (labels or room):
            raise RadarSafeError(extrinsics, "only places the LiDAR's labels and scans", "Add --labels or --room")
        with collect_warnings() as warned:
            capture = options.open(path)
            options = options.load(calibration, background, room, extrinsics)
            check_output(out, PAGE, [*capture.files, *options.files, labels])
            data = capture_data(capture, frames, options, read_labels(labels, extrinsics) if labels else None, run)
        name, data["warnings"] = short_name(capture.path), list(dict.fromkeys(map(str, warned)))
        for message in data["warnings"]:
            warn(message)
    with output(out, PAGE) as file:
        file.write_text(_render(name, data), encoding="utf-8", errors="replace")
    return out


def _is_dataset(path: Path) -> bool:
    """Any other HDF5 file counts too, so that the error says what it lacks."""
    return path.is_file() and (path.suffix.lower() in (".h5", ".hdf5") or is_dataset(path))


def _render(name: str, data: dict[str, Any]) -> str:
    """The template escapes `name`, and `tojson` the data, so that users' text stays text."""
    names = ("page.html", "page.css", "page.js", *SCRIPTS[data["kind"]])
    html, css, *scripts = (files("radar_safe.view").joinpath(name).read_text("utf-8") for name in names)
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": ",:", "default": np.ndarray.tolist}
    style = {
        "row": top_view.ROW,
        "label": top_view.LABEL,
        "doubtful": top_view.DOUBTFUL,
        "rejected": top_view.REJECTED,
        "tracks": top_view.TRACKS,
        "arc_deg": top_view.ARC_DEG,
        "power": [(step / (len(COLOURS) - 1), f"#{colour.tobytes().hex()}") for step, colour in enumerate(COLOURS)],
    }
    page = environment.from_string(html)
    return page.render(
        name=name, data=data | {"style": style}, css=css, script="\n".join(scripts), plotly=get_plotlyjs()
    )
