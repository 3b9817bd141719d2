"""Measure the speed and memory of ranging, and print the tables of docs/speed.md.

    python tools/speed.py [CAPTURE] [--calibration FILE]

Run it on an idle machine. It writes 13 MB for each of `--frames` into the temporary folder.
"""

import argparse
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import scipy.fft
import torch
from speed_stages import STAGES, clock_s, time_stages
from threadpoolctl import threadpool_limits

from radar_safe.radar.calibration.files import load_calibration
from radar_safe.radar.calibration.model import Calibration
from radar_safe.radar.capture import Capture, open_capture
from radar_safe.radar.frame import Frame
from radar_safe.ranging.capture import range_frames
from radar_safe.ranging.options import RangeOptions, read_background
from radar_safe.simulation.board import Board
from radar_safe.simulation.campaign import simulate
from radar_safe.simulation.capture_writer import write_capture
from radar_safe.simulation.room import Room, place_people
from radar_safe.simulation.scenario import NOISE_POWER, body_echoes
from radar_safe.support.errors import RadarSafeWarning
from radar_safe.tones.pmcd import pmcd_frequencies, textbook_pmcd

PEOPLE, PMCD_TONES, CHANNELS = 5, 10, 192
PLAIN, IN_MEMORY = "Plain chain, from the files", "Plain chain, samples in memory"
TEXTBOOK = "Textbook PMCD, one signal"


@dataclass(frozen=True)
class Scene:
    name: str
    capture: Capture
    calibration: Calibration
    occupied: Capture  # for `--people`, against
    empty: Capture


def simulated_scene(folder: Path, frames: int, loops: int) -> Scene:
    simulate(folder, people=PEOPLE, frames=max(frames + 1, 2), loops=loops)
    capture, empty = (open_capture(folder / name / "radar") for name in ("scenario", "empty"))
    return Scene("simulated", capture, load_calibration(folder / "calibration" / "board.json"), capture, empty)


def recorded_scene(path: Path, calibration_path: Path | None, folder: Path) -> Scene:
    """A recorded room is its own background; simulated people are added to it, or `--people` would have no work."""
    capture, board, rng = open_capture(path), Board.random(0), np.random.default_rng(0)
    waveform, room = capture.waveform, capture.frame(capture.select()[0])
    calibration = load_calibration(calibration_path) if calibration_path else board.calibration(waveform)
    bodies = [body_echoes(person, rng) for person in place_people(Room.random(0), PEOPLE, rng)]
    positions_m = np.concatenate([body.positions_m for body in bodies])
    amplitude = np.concatenate([body.amplitude for body in bodies])
    echoes = board.signals(waveform, positions_m, amplitude) - board.signals(waveform, positions_m, 0 * amplitude)
    ideal = board.calibration(waveform).apply(Frame(echoes, *np.divmod(np.arange(CHANNELS), 16), waveform))
    correction = calibration.apply(replace(ideal, samples=np.ones_like(echoes)))
    samples, covered = np.zeros_like(echoes), 16 * correction.tx + correction.rx
    samples[covered] = ideal.samples[covered] / correction.samples
    samples[16 * room.tx + room.rx] += room.samples
    write_capture(folder, waveform, [samples] * 2, NOISE_POWER, seed=0)
    return Scene(path.resolve().name, capture, calibration, open_capture(folder), capture)


def plain_chain(chirps: np.ndarray) -> np.ndarray:
    """`(loop, channel, sample)` to power `(doppler, range)`, in single precision."""
    spectra = scipy.fft.fft(chirps * np.hanning(chirps.shape[-1]).astype(np.float32), overwrite_x=True)
    spectra = scipy.fft.fft(spectra, axis=0, overwrite_x=True)
    return (spectra.real**2 + spectra.imag**2).sum(axis=1)


def references(scene: Scene) -> dict[str, Callable[[], object]]:
    index = scene.capture.select()[0]
    signal = scene.capture.frame(index).samples[:1].astype(complex)
    return {
        "Floor: read a frame and sum its loops": partial(scene.capture.reader.mean, index),
        IN_MEMORY: partial(plain_chain, scene.capture.chirps(index)),
        PLAIN: lambda: plain_chain(scene.capture.chirps(index)),
        TEXTBOOK: partial(textbook_pmcd, signal, PMCD_TONES),
        "Our PMCD, one signal": partial(pmcd_frequencies, signal, PMCD_TONES),
    }


def our_paths(scene: Scene) -> dict[str, Callable[[], Sequence]]:
    """Each takes one frame from its files to its rows."""

    def path(capture: Capture, options: RangeOptions) -> Callable[[], Sequence]:
        return partial(range_frames, capture, options, capture.select()[:1])

    people = RangeOptions(people=True, calibration=scene.calibration, background=read_background(scene.empty))
    return {
        "`range`": path(scene.capture, RangeOptions()),
        "`--calibration`": path(scene.capture, RangeOptions(calibration=scene.calibration)),
        "`--people`": path(scene.occupied, people),
        "`--per-antenna`": path(scene.capture, RangeOptions(per_antenna=True)),
        "`safe-paper` per antenna": path(scene.capture, RangeOptions("safe-paper", per_antenna=True)),
    }


def median_ms(work: dict[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The pieces of work take turns, so that a slow moment of the machine falls on all alike."""
    times_s: dict[str, list[float]] = {name: [] for name in work}
    for turn in range(repeats):
        for name, function in work.items():
            if "antenna" not in name or turn % 10 == 0:
                start_s = clock_s()
                function()
                times_s[name].append(clock_s() - start_s)
    return {name: 1e3 * float(np.median(each)) for name, each in times_s.items()}


def report_scene(scene: Scene, repeats: int) -> None:
    paths, others, waveform = our_paths(scene), references(scene), scene.capture.waveform
    found = {name: len(function()) for name, function in paths.items()}  # also loads the weights and fills the caches
    ms = median_ms({**others, **paths}, repeats)
    rows = [[name, f"{ms[name]:.1f}", "", ""] for name in others]
    for name in paths:
        faster = f"{CHANNELS * ms[TEXTBOOK] / ms[name]:.1f} times as fast as {CHANNELS} textbook PMCD runs"
        share = f"{ms[name] / ms[PLAIN]:.2f} of the plain chain ({ms[name] / ms[IN_MEMORY]:.2f} in memory)"
        ratio = faster if "antenna" in name else share
        rows.append([name, f"{ms[name]:.1f}", ratio, str(found[name])])
    print(f"### Scene `{scene.name}`: {waveform.samples} samples, {waveform.loops} loops\n")
    print_table(["Work", "ms", "Ratio", "Rows"], rows)
    stages = [time_stages(function, 1 if "antenna" in name else repeats) for name, function in paths.items()]
    cells = {stage: [f"{1e3 * each[stage]:.1f}" if stage in each else "" for each in stages] for stage in STAGES}
    print_table(["Stage, ms", *paths], [[stage, *row] for stage, row in cells.items() if any(row)])


def run_command(*arguments: object) -> tuple[float, float]:
    """The seconds that a command takes, and the peak resident megabytes of all its processes together."""
    start_s, peak = time.perf_counter(), 0
    command = [sys.executable, "-m", "radar_safe", *map(str, arguments)]
    with psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                peak = max(peak, sum(each.memory_info().rss for each in [process, *process.children(recursive=True)]))
            time.sleep(0.02)
    if process.returncode:
        sys.exit(f"error: this failed: {' '.join(command)}")
    return time.perf_counter() - start_s, peak / 1e6


def report_commands(capture: Capture, out: Path) -> None:
    most, rows = len(capture) - 1, []
    for arguments in (["--help"], ["info", str(capture.path)]):
        seconds, megabytes = min(run_command(*arguments) for _ in range(3))
        rows.append([f"`{arguments[0]}`", "", f"{seconds:.2f}", "", f"{megabytes:.0f}"])
    for jobs in (1, 2):
        last_count, last_s = 0, 0.0
        for count in (1, most // 10, most)[jobs - 1 :]:  # one frame shows the start-up, and needs no second process
            frames = f"1:{count + 1}"
            seconds, megabytes = run_command("range", capture.path, "--jobs", jobs, "--out", out, "--frames", frames)
            each_ms = f"{1e3 * (seconds - last_s) / (count - last_count):.0f}" if last_count else ""
            rows.append([f"`range --jobs {jobs}`", str(count), f"{seconds:.1f}", each_ms, f"{megabytes:.0f}"])
            last_count, last_s = count, seconds
    print("### Whole commands on the simulated scene\n")
    print_table(["Command", "Frames", "Seconds", "ms for each added frame", "Peak MB"], rows)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [f"| {' | '.join(cells)} |" for cells in (header, *rows)]
    print(lines[0], "|" + "---|" * len(header), *lines[1:], "", sep="\n", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("capture", nargs="?", type=Path, help="a recorded capture to measure as well")
    parser.add_argument("--calibration", type=Path, help="its board's calibration; else a simulated board's is used")
    parser.add_argument("--frames", type=int, default=400, help="of the long run; 0 leaves out whole commands")
    parser.add_argument("--loops", type=int, default=64, help="of the simulated frames")
    parser.add_argument("--repeats", type=int, default=21, help="of each timing; a tenth as many per antenna")
    arguments = parser.parse_args()
    if (arguments.frames and arguments.frames < 20) or arguments.repeats < 1:
        parser.error("give 0 or at least 20 frames, and at least 1 repeat")
    warnings.simplefilter("ignore", RadarSafeWarning)
    torch.set_num_threads(1)
    with TemporaryDirectory() as name, threadpool_limits(1):
        folder = Path(name)
        if arguments.capture:
            report_scene(recorded_scene(arguments.capture, arguments.calibration, folder / "people"), arguments.repeats)
        scene = simulated_scene(folder / "simulated", arguments.frames, arguments.loops)
        report_scene(scene, arguments.repeats)
        if arguments.frames:
            report_commands(scene.capture, folder / "ranges.csv")


if __name__ == "__main__":
    main()
