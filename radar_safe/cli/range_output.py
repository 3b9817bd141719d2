"""Running `range` or `points`, and showing the result. It is read from the CSV file a part at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import typer

from radar_safe.cli.console import counted, print_table, progress_bar, say
from radar_safe.ranging.batch import Batch, BatchResult
from radar_safe.ranging.options import RangeOptions

if TYPE_CHECKING:
    import pandas as pd

ROWS_AT_ONCE = 5000
_DECIMALS = {
    **dict.fromkeys(("power_db", "snr_db", "azimuth_deg", "elevation_deg"), 1),
    **dict.fromkeys(("time_s", "velocity_m_per_s", "x_m", "y_m", "z_m"), 3),
    **{"range_m": 4, "beat_hz": 0, "range_std_m": 5, "confidence": 2},
}
_ONLY_IN_A_POINTS_FILE = ["time_s", "beat_hz", "range_std_m"]  # so that the terminal's table fits 80 columns


@contextmanager
def run_batch(batch: Batch, frames: str | None, out: Path | None, jobs: int, scheduler: str | None) -> Iterator[Path]:
    """Do the work, say or show its result, and yield its CSV file. Skipped captures then end the program with 1."""
    if frames is None and _skips_first_frame(batch):
        say("The first frame of a recording is skipped, as TI does; --frames all keeps it.", err=True)
    with TemporaryDirectory() as scratch:
        table = out or Path(scratch, "ranges.csv")
        with progress_bar("Frames") as progress:
            result = batch.write(table, jobs=jobs, scheduler=scheduler, progress=progress)
        if out:
            say(f"{_summary(result, batch.options)}, written to {out}")
        elif result.rows:
            _show_table(table, _ONLY_IN_A_POINTS_FILE if batch.options.points else [])
        else:
            say(_summary(result, batch.options))
        yield table
    if result.skipped:
        total = len(result.skipped) + result.captures
        say(f"error: {len(result.skipped)} of {total} captures were skipped; see the reasons above.", err=True)
        raise typer.Exit(1)


def draw_pictures(
    batch: Batch, table: Path, plot: Path | None, doppler_plot: Path | None = None, labels: "pd.DataFrame | None" = None
) -> None:
    """Of the first capture: its first frame that was ranged, or its tracks."""
    task, options = batch.valid_tasks[0], batch.options
    capture, index = task.capture, task.frames[0]
    if doppler_plot:
        from radar_safe.radar.doppler import plot_range_doppler

        plot_range_doppler(capture, index, doppler_plot)
    if plot is None:
        return
    import pandas as pd

    from radar_safe.ranging.plots import plot_frame, plot_tracks

    rows = pd.read_csv(table, nrows=batch.rows[task.key])
    if options.track:
        plot_tracks(capture, rows, options, plot, labels)
    else:
        plot_frame(capture, index, rows[rows["frame"] == index], options, plot, labels)


def _show_table(path: Path, hidden: list[str]) -> None:
    """A capture's path is too wide for a column, so it stands above its rows."""
    import pandas as pd

    with pd.read_csv(path, converters={"capture": str}, chunksize=ROWS_AT_ONCE) as parts:
        for part in parts:
            if "capture" not in part:
                print_table(part.drop(columns=hidden), _DECIMALS)
                continue
            for capture, rows in part.groupby("capture", sort=False):
                say(f"capture {capture}")
                print_table(rows.drop(columns=[*hidden, "capture"]), _DECIMALS)


def _skips_first_frame(batch: Batch) -> bool:
    """False if that is a capture's only frame, or the format's first frame is valid."""
    first_task = {task.capture: task for task in reversed(batch.tasks)}
    return any(capture.first_frames and task.frames[0] > 0 for capture, task in first_task.items())


def _summary(result: BatchResult, options: RangeOptions) -> str:
    """The same people are seen in every frame, so they are counted by the frame."""
    frames = counted(result.frames, "frame") + (f" of {result.captures} captures" if result.captures > 1 else "")
    if not options.people:
        text = (
            f"{counted(result.rows, 'point') if options.points else counted(result.rows, 'echo', 'echoes')} in {frames}"
        )
    elif result.frames == 1 or not result.rows:
        text = f"{counted(result.rows, 'person', 'people')} in {frames}"
    else:
        each = f"{result.rows / result.frames:.2g}"
        text = f"{each} {'person' if each == '1' else 'people'} a frame on average in {frames}"
    return text + (f" ({result.resumed_frames} from an interrupted run)" if result.resumed_frames else "")
