"""Measure the speed and memory of ranging beside the plain chain, and print the table of docs/results/speed.md.

    python -m tools.studies.speed [CALIBRATION.mat]

TI's calibration file holds a real frame, which is repeated at full size. Without one, the room is simulated.
The package is first compiled to bytecode, as pip does when it installs one, and as it has done for SciPy.
Run it on an idle machine. It writes 2.2 GB into the temporary folder.
"""

import argparse
import compileall
import ctypes
import os
import platform
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from threadpoolctl import threadpool_limits

from radar_safe import RadarSafeWarning, load_calibration, open_capture
from radar_safe.radar.antennas import ALL_RX, ALL_TX, RECEIVERS
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import Capture
from radar_safe.radar.frame import Frame
from radar_safe.ranging.capture import plan_tasks, range_frames, track_tasks
from radar_safe.ranging.options import RangeOptions, read_background
from radar_safe.simulation.beat import MOVING_S, STILL_S
from radar_safe.simulation.board import NOISE_POWER
from radar_safe.simulation.capture_writer import write_capture
from tools.scenes import Scene, empty_scene, true_walls_m
from tools.studies.boards import read_room
from tools.studies.plain_chain import range_doppler_power, read_chirps
from tools.studies.tables import print_table

ROOT = Path(__file__).resolve().parents[2]
LOOPS, SHORT_FRAMES, PEOPLE, WALKERS, WALKING_M_PER_S = 64, 10, 5, 3, 1.1
QUIET = 0.01  # of the usual noise: a recorded frame has its own, and this only dithers the rounding
SHORT_RUNS, LONG_RUNS, PEOPLE_RUNS = 7, 3, 9
RUN_FRAMES = 32  # of the captures with people, which are ranged whole
# Processor time, which other programs hardly disturb; Windows counts it too coarsely.
clock_s = time.perf_counter if sys.platform == "win32" else time.process_time


@dataclass(frozen=True)
class Captures:
    room: Capture
    standing: Capture  # the same room with simulated people, ghosts included
    walking: Capture
    crowded: Capture  # one frame, with five walkers
    calibration: Calibration
    walls_m: np.ndarray


def write_captures(recorded: Path | None, frames: int, folder: Path) -> Captures:
    lab = empty_scene("lab", 0)
    clutter, calibration = lab.frame().samples, lab.board.calibration(lab.waveform)
    if recorded is not None:
        room, calibration = read_room(recorded), load_calibration(recorded)
        clutter, lab = room.samples.reshape(len(ALL_TX), -1), replace(lab, waveform=room.waveform)
    lab = replace(lab, waveform=replace(lab.waveform, loops=LOOPS))
    to_board, empty = _board_ratio(lab, calibration), lab.signals(0)
    write_capture(folder / "room", lab.waveform, [clutter] * (frames + 1), QUIET * NOISE_POWER, seed=0)

    def with_people(name: str, count: int, speed_m_per_s: float, frames: int) -> Capture:
        scene = replace(lab.occupied(count, 0, speed_m_per_s=speed_m_per_s), board=lab.board)
        times_s, instants_s = (
            1 + lab.waveform.frame_period_s * np.arange(frames + 1),
            MOVING_S if speed_m_per_s else STILL_S,
        )
        signals = (clutter + (scene.signals(time_s, instants_s) - empty) * to_board for time_s in times_s)
        write_capture(folder / name, lab.waveform, signals, NOISE_POWER, seed=1)
        return open_capture(folder / name)

    return Captures(
        open_capture(folder / "room"),
        with_people("standing", PEOPLE, 0, RUN_FRAMES),
        with_people("walking", WALKERS, WALKING_M_PER_S, RUN_FRAMES),
        with_people("crowded", PEOPLE, WALKING_M_PER_S, 1),
        calibration,
        true_walls_m(lab.room),
    )


def _board_ratio(scene: Scene, calibration: Calibration) -> np.ndarray:
    """`(channel, sample)`: what turns the simulated board's signals into those of the calibration's board."""
    ones = Frame(np.ones((len(ALL_TX), scene.waveform.samples), np.complex64), ALL_TX, ALL_RX, scene.waveform)
    correction = calibration.apply(ones)
    response = _on_all_channels(replace(correction, samples=1 / correction.samples))
    return scene.board.calibration(scene.waveform).apply(ones).samples * response


def _on_all_channels(frame: Frame) -> np.ndarray:
    samples = np.zeros((len(ALL_TX), frame.waveform.samples), np.complex64)
    samples[RECEIVERS * frame.tx + frame.rx] = frame.samples
    return samples


def frame_rows(captures: Captures, repeats: int) -> list[list[str]]:
    """Each path goes from its files to its rows: for one frame, or for a whole capture where frames share work."""
    room, wave, calibration = captures.room, captures.room.waveform, captures.calibration
    people = RangeOptions(
        people=True, calibration=calibration, background=read_background(room), walls_m=captures.walls_m
    )
    points = RangeOptions(moving=True, points=True, calibration=calibration)

    def plain_chain(capture: Capture, frames: int) -> None:
        for index in range(1, frames + 1):
            range_doppler_power(read_chirps(capture.path, index, wave.loops, wave.samples))

    def one_frame(capture: Capture, options: RangeOptions) -> None:
        range_frames(replace(capture), options, [1])  # a copy, which remembers nothing of the last run

    def whole(capture: Capture, options: RangeOptions) -> None:
        tasks = plan_tasks(capture, None, options)
        tables = [range_frames(capture, options, task) for task in tasks]
        if options.track:
            track_tasks(capture, tasks, tables)

    one = {
        "Plain `range`": partial(one_frame, room, RangeOptions()),
        "`--calibration`": partial(one_frame, room, RangeOptions(calibration=calibration)),
        "`--moving`, three walkers": partial(one_frame, captures.walking, RangeOptions(moving=True)),
        "`points`, five walkers": partial(one_frame, captures.crowded, points),
        "`--per-antenna`": partial(one_frame, room, RangeOptions(per_antenna=True)),
    }
    every = {
        "`--people`, five who stand": partial(whole, captures.standing, people),
        "`--moving --people --track`, three walkers": partial(
            whole, captures.walking, replace(people, moving=True, track=True)
        ),
    }
    rows = []
    for work, frames, runs in ((one, 1, repeats), (every, RUN_FRAMES, PEOPLE_RUNS)):
        ms = _median_ms({"plain": partial(plain_chain, captures.standing, frames), **work}, runs)
        rows += [_row(name, ms[name] / frames, ms["plain"] / frames, "{:.1f} ms", "plain chain") for name in work]
    return rows


def _median_ms(work: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The pieces of work take turns, so that a slow moment of the machine falls on all alike."""
    times_s: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(repeats + 1):
        for name, function in work.items():
            start_s = clock_s()
            function()
            times_s[name].append(clock_s() - start_s)
    return {name: 1e3 * float(np.median(each[1:])) for name, each in times_s.items()}  # the first fills the caches


def command_rows(room: Capture, out: Path) -> list[list[str]]:
    """The command on few frames, each further frame in it, and its memory."""

    def medians(frames: int, runs: int) -> np.ndarray:
        ours = ["-m", "radar_safe", "range", room.path, "--out", out, "--frames", f"1:{frames + 1}"]
        plain = [ROOT / "tools/studies/plain_chain.py", room.path, frames, room.waveform.loops, room.waveform.samples]
        return np.median([(_run(*ours), _run(*plain)) for _ in range(runs)], axis=0).T

    frames = len(room) - 1
    (short_s, short_mb), (long_s, long_mb) = medians(SHORT_FRAMES, SHORT_RUNS), medians(frames, LONG_RUNS)
    further_ms = 1e3 * (long_s - short_s) / (frames - SHORT_FRAMES)
    return [
        _row(
            f"The whole `range` command on {SHORT_FRAMES} frames",
            short_s[0],
            short_s[1],
            "{:.2f} s",
            "plain chain as a script",
        ),
        _row(
            "Each further frame in that command", further_ms[0], further_ms[1], "{:.1f} ms", "plain chain as a script"
        ),
        _row(f"Peak memory on {frames} frames", long_mb[0], short_mb[0], "{:.0f} MB", f"on {SHORT_FRAMES} frames"),
    ]


def _run(*arguments: object) -> tuple[float, float]:
    """The seconds that Python takes with these arguments, and its peak resident megabytes."""
    start_s, peak = _children_s(), 0
    command = [sys.executable, *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.005)
    if process.returncode:
        sys.exit(f"error: this failed: {' '.join(command)}")
    return _children_s() - start_s, peak / 1e6


def _children_s() -> float:
    """The processor time of the commands that have ended. Windows does not count it."""
    return time.perf_counter() if sys.platform == "win32" else os.times().children_user + os.times().children_system


def _keep_memory() -> None:
    """Let glibc reuse freed arrays. Fresh memory can double the plain chain's time, and whether it gets any is luck."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold = -1, -3
        ctypes.CDLL(None).mallopt(trim_threshold, 2**30)
        ctypes.CDLL(None).mallopt(mmap_threshold, 2**25)


def _row(name: str, ours: float, reference: float, form: str, reference_name: str) -> list[str]:
    return [name, form.format(ours), f"{form.format(reference)}, {reference_name}", f"{ours / reference:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?", type=Path, help="a TI calibration file")
    parser.add_argument("--frames", type=int, default=100, help="of the long run, which shows that memory stays flat")
    parser.add_argument("--repeats", type=int, default=21, help="of each frame's timing")
    arguments = parser.parse_args()
    if arguments.frames <= SHORT_FRAMES or arguments.repeats < 1:
        parser.error(f"give more than {SHORT_FRAMES} frames, and at least 1 repeat")
    warnings.simplefilter("ignore", RadarSafeWarning)
    _keep_memory()
    compileall.compile_dir(ROOT / "radar_safe", quiet=1)
    with TemporaryDirectory() as name, threadpool_limits(1):
        captures = write_captures(arguments.file, arguments.frames, Path(name))
        *command, memory = command_rows(captures.room, Path(name, "ranges.csv"))
        rows = [*command, *frame_rows(captures, arguments.repeats), memory]
    print_table(["Work", "radar-safe", "Reference", "Ratio"], rows)


if __name__ == "__main__":
    main()
