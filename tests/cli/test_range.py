"""`range` on simulated captures, whose reflector stands at another known range in every frame."""

import json
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning, range_capture, range_captures
from radar_safe.radar.calibration.files import save_calibration
from radar_safe.radar.capture import open_capture
from radar_safe.ranging import batch
from radar_safe.ranging.options import RangeOptions
from radar_safe.ranging.plots import draw_profile
from radar_safe.simulation.board import DEFAULT_WAVEFORM, Board
from radar_safe.simulation.capture_writer import write_capture
from radar_safe.support import tasks as parallel

WAVEFORM = replace(DEFAULT_WAVEFORM, loops=1)
BOARD = Board.random(3)
FRAMES, WALL_M, LEFT_DEG = 6, 11.0, 20.0
COLUMNS = ["frame", "time_s", "range_m", "beat_hz", "power_db", "snr_db", "range_std_m", "azimuth_deg"]
QUICK = {"method": "fft-cfar"}
QUICK_FLAGS = ("--method", "fft-cfar")

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")


def true_m(frame, nearest_m=3.0):
    return nearest_m + 0.5 * np.asarray(frame)


def scene(*ranges_m):
    direction = [np.cos(np.radians(LEFT_DEG)), np.sin(np.radians(LEFT_DEG)), 0]
    return BOARD.signals(WAVEFORM, np.outer(ranges_m, direction), np.full(len(ranges_m), 20 + 0j))


def record(folder, frames, noise_power=68.0):
    write_capture(folder, WAVEFORM, frames, noise_power, seed=len(folder.name))
    return folder


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    root = tmp_path_factory.mktemp("recorded")
    for name, nearest_m in {"tree/a": 3.0, "tree/day two/=b": 4.2}.items():
        record(root / name, [scene(true_m(frame, nearest_m), WALL_M) for frame in range(FRAMES)])
    record(root / "empty", [scene(WALL_M)] * 3)
    save_calibration(BOARD.calibration(WAVEFORM), root / "board.json")
    return root


@pytest.fixture(autouse=True)
def work(recorded, tmp_path, monkeypatch):
    """Every test has its own copy, and names it by relative paths."""
    monkeypatch.chdir(shutil.copytree(recorded, tmp_path / "work"))
    monkeypatch.setattr("radar_safe.ranging.capture.FRAMES_PER_TASK", 2)


def assert_moving_reflector(table, frames, nearest_m=3.0, within_m=0.03):
    moving = table[table["range_m"] < WALL_M - 1]
    assert list(moving["frame"]) == list(frames)
    np.testing.assert_allclose(moving["range_m"], true_m(frames, nearest_m), atol=within_m)


def test_the_default_method_writes_true_ranges_and_says_what_it_skips(cli):
    result = cli("range", "tree/a", "--calibration", "board.json", "--out", "new/r.csv")
    table = pd.read_csv("new/r.csv")
    assert (result.status, list(table)) == (0, COLUMNS)
    assert "first frame" in result.err
    assert_moving_reflector(table, range(1, FRAMES), within_m=0.015)
    np.testing.assert_allclose(table["time_s"], table["frame"] * WAVEFORM.frame_period_s)
    np.testing.assert_allclose(table["azimuth_deg"], LEFT_DEG, atol=1)
    assert sorted(path.name for path in Path("new").iterdir()) == ["r.csv", "radar-safe.sha256"]


@pytest.mark.parametrize(("frames", "expected"), [("0", [0]), ("2:5", [2, 3, 4]), ("all", range(FRAMES))])
def test_the_command_and_the_function_agree_on_chosen_frames(cli, frames, expected):
    assert cli("range", "tree/a", *QUICK_FLAGS, "--frames", frames, "--out", "r.csv").err == ""
    table = range_capture("tree/a", frames=frames, **QUICK)
    assert_moving_reflector(table, expected)
    assert table["azimuth_deg"].isna().all()
    pd.testing.assert_frame_equal(pd.read_csv("r.csv"), table, atol=1e-7)


def test_the_terminal_gets_a_table(cli):
    header, *rows = cli("range", "tree/a", *QUICK_FLAGS, "--frames", "2").out.splitlines()
    assert header.split() == COLUMNS
    assert [float(row.split()[2]) for row in rows] == pytest.approx([true_m(2), WALL_M], abs=0.03)


@pytest.mark.parametrize("flags", [(), ("--per-antenna",)])
def test_the_table_of_several_captures_fits_80_columns(cli, monkeypatch, flags):
    monkeypatch.setenv("COLUMNS", "80")
    lines = cli("range", "tree", *QUICK_FLAGS, "--frames", "2", *flags).out.splitlines()
    assert max(map(len, lines)) <= 80 and all(lines)
    assert [line for line in lines if "tree" in line] == ["capture tree/a", "capture tree/day two/=b"]


def test_people_are_counted_by_the_frame(cli):
    result = cli("range", "tree/a", *QUICK_FLAGS, "--people", "--background", "empty", "--out", "r.csv")
    assert result.out.startswith("1 person a frame on average in 5 frames")


def test_per_antenna_gives_every_channel_its_rows():
    table = range_capture("tree/a", frames=1, per_antenna=True, **QUICK)
    assert list(table) == [*COLUMNS, "tx", "rx"]
    assert table[abs(table["range_m"] - true_m(1)) < 0.08].groupby(["tx", "rx"]).ngroups == 192


def test_a_range_offset_is_subtracted_in_the_table_and_the_plot():
    table = range_capture("tree/a", frames=1, range_offset_m=0.25, **QUICK)
    assert_moving_reflector(table, [1], nearest_m=2.75)
    figure = draw_profile(open_capture("tree/a").frame(1), table, RangeOptions(range_offset_m=0.25), "$a$")
    profile, marks = figure.axes[0].lines
    np.testing.assert_allclose(np.interp(marks.get_xdata(), *profile.get_data()), marks.get_ydata(), atol=1.5)


def test_a_background_takes_the_wall_away():
    table = range_capture("tree/a", background="empty", **QUICK)
    assert_moving_reflector(table, range(1, FRAMES))
    assert table["range_m"].max() < WALL_M - 1


def test_a_frame_less_itself_has_no_echoes():
    record(Path("one"), [scene(WALL_M)])
    with pytest.warns(RadarSafeWarning, match="background itself"):
        assert range_capture("one", background="one", **QUICK).empty


def test_bad_weights_end_a_batch_at_once():
    with pytest.raises(RadarSafeError, match=r"board\.json: is not a readable weights file"):
        range_captures("tree", "r.csv", weights="board.json")


def test_people_by_sway_do_not_depend_on_the_frames_chosen():
    every, one = (range_capture("tree/a", people=True, frames=frames, **QUICK) for frames in ("all", 3))
    assert abs(one["range_m"] - true_m(3)).min() < 0.1
    pd.testing.assert_frame_equal(every.query("frame == 3").reset_index(drop=True), one)


def test_plots_are_drawn_and_labels_are_placed_by_the_extrinsics(cli):
    from radar_safe.lidar.extrinsics import Extrinsics, save_extrinsics
    from radar_safe.lidar.plot import read_labels

    save_extrinsics(Extrinsics(position_m=(1, 0, 0), yaw_deg=90), "pose.toml")
    Path("labels.csv").write_text("Scan;X (m);Y (m);Range (m)\n0;-2;3;4,243\n0;;;5\n1;;;\n")
    np.testing.assert_allclose(read_labels(Path("labels.csv"), Path("pose.toml")), [[4.243, 45], [5, np.nan]])
    with pytest.warns(RadarSafeWarning, match="--extrinsics"):
        read_labels(Path("labels.csv"), None)
    common = ("range", "tree/a", *QUICK_FLAGS, "--frames", "1", "--background", "empty", "--calibration", "board.json")
    cli(*common, "--plot", "profile.png", "--doppler-plot", "doppler.png")
    cli(*common, "--people", "--plot", "top.png", "--labels", "labels.csv", "--extrinsics", "pose.toml")
    assert {Path(f"{name}.png").read_bytes()[:4] for name in ("profile", "doppler", "top")} == {b"\x89PNG"}


def test_no_echoes_give_a_header_and_success(cli):
    record(Path("noise"), [np.zeros((192, 256))] * 2)
    assert cli("range", "noise", *QUICK_FLAGS, "--out", "r.csv", "--plot", "r.svg").status == 0
    assert Path("r.csv").read_text() == ",".join(COLUMNS) + "\n"
    assert cli("range", "noise", *QUICK_FLAGS).out == "0 echoes in 1 frame\n"


def test_an_all_zero_frame_is_skipped_with_a_warning(cli):
    for file in Path("tree/a").glob("*_data.bin"):
        np.memmap(file, np.int16, "r+").reshape(FRAMES, -1)[2] = 0
    result = cli("range", "tree/a", *QUICK_FLAGS, "--out", "r.csv")
    assert result.status == 0 and "zeros" in result.err and "frame 2" in result.err
    assert_moving_reflector(pd.read_csv("r.csv"), [1, 3, 4, 5])


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--method", "fft"], "'fft' is unknown"),
        (["--frames", "99"], "no frame 99"),
        (["--people", "--per-antenna"], "per antenna"),
        (["--range-offset", "nan"], "range offset"),
        (["--weights", "none.safetensors"], "none.safetensors"),
        (["--plot", "r.txt"], "r.txt"),
        (["--labels", "labels.csv"], "--people"),
        (["--out", "r.png", "--plot", "r.png"], "two outputs"),
        (["--out", "tree/a/master_0000_idx.bin"], "also an input"),
        (["--out", "empty/master_0000_idx.bin", "--background", "empty"], "also an input"),
        (["--out", "board.json", "--calibration", "board.json"], "also an input"),
        (["--out", "board.csv", "--calibration", "board.csv"], "also an input"),
        (["--out", "."], "is a folder"),
        (["--out", "board.json/r.csv"], "cannot be written"),
    ],
)
def test_bad_input_is_one_error_and_changes_nothing(cli, arguments, named):
    def files():
        return {path: path.stat().st_mtime_ns for path in Path().rglob("*") if path.is_file()}

    shutil.copy("board.json", "board.csv")
    before = files()
    result = cli("range", "tree/a", *QUICK_FLAGS, "--frames", "1", *arguments)
    assert result.status == 1 and named in result.err and len(result.err.splitlines()) == 1
    assert files() == before


def test_a_tree_skips_and_names_its_bad_captures(cli):
    shutil.copytree("tree/a", "tree/broken")
    Path("tree/broken/slave2_0000_data.bin").unlink()
    result = cli("range", "tree", "tree/a", "nowhere", *QUICK_FLAGS, "--out", "r.csv")
    assert result.status == 1 and all(word in result.err for word in ("broken", "nowhere", "2 of 4"))
    table = pd.read_csv("r.csv")
    assert list(table) == [*COLUMNS, "capture"]
    assert list(table["capture"].unique()) == ["tree/a", "tree/day two/=b"]
    assert_moving_reflector(table[table["capture"] == "tree/a"], range(1, FRAMES))
    assert_moving_reflector(table[table["capture"] != "tree/a"], range(1, FRAMES), nearest_m=4.2)


def test_a_capture_that_fails_midway_leaves_no_rows(monkeypatch):
    def cut_after_first_task(done, total):
        if done == 2:
            Path("a/master_0000_data.bin").write_bytes(b"")

    monkeypatch.chdir("tree/day two")
    shutil.move("../a", "a")
    result = range_captures(["a", "=b"], "r.csv", progress=cut_after_first_task, **QUICK)
    assert (list(result.skipped), result.captures, result.frames) == ([Path("a")], 1, FRAMES - 1)
    assert set(pd.read_csv("r.csv")["capture"]) == {"'=b"}


def interrupt(after_frames, **options):
    def stop(done, total):
        if done >= after_frames:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        range_captures("tree", "r.csv", progress=stop, **QUICK, **options)


def test_an_interrupted_batch_resumes_and_keeps_the_old_file_until_then(monkeypatch):
    range_captures("tree", "whole.csv", **QUICK)
    Path("r.csv").write_text(earlier := ",".join(COLUMNS) + "\n")
    interrupt(after_frames=7)
    assert Path("r.csv").read_text() == earlier
    ranged, range_frames = [], batch.range_frames
    monkeypatch.setattr(batch, "range_frames", lambda *task: ranged.extend(task[2]) or range_frames(*task))
    assert range_captures("tree", "r.csv", **QUICK).resumed_frames == 7
    assert ranged == [3, 4, 5]
    assert Path("r.csv").read_bytes() == Path("whole.csv").read_bytes()
    assert sorted(path.name for path in Path().glob("*r.*csv*")) == ["r.csv", "r.kept-1.csv"]


@pytest.mark.parametrize(
    ("change", "resumed"), [("offset", 0), ("calibration", 0), ("background", 0), ("capture", 2), ("pieces", 0)]
)
def test_resuming_never_mixes_settings_or_changed_inputs(change, resumed):
    options = {"calibration": "board.json", "background": "empty"}
    interrupt(after_frames=7, **options)
    if change == "offset":
        options["range_offset_m"] = 0.5
    elif change == "calibration":
        save_calibration(Board.random(4).calibration(WAVEFORM), "board.json")
    elif change == "pieces":
        for piece in Path("r.csv.resume").iterdir():
            piece.write_bytes(piece.read_bytes()[:40])
    else:
        record(Path("empty" if change == "background" else "tree/a"), [scene(7.0)] * FRAMES)
    assert range_captures("tree", "r.csv", **QUICK, **options).resumed_frames == resumed
    range_captures("tree", "fresh.csv", **QUICK, **options)
    assert Path("r.csv").read_bytes() == Path("fresh.csv").read_bytes()


def test_resuming_notices_other_walls():
    options = {"calibration": "board.json", "background": "empty", "people": True, "room": "room.csv"}
    for far_wall_m, resumed in ((12, 2), (4, 0)):
        Path("room.csv").write_text("x_m,y_m\n-1,-6\n12,-6\n12,6\n-1,6\n")
        interrupt(after_frames=2, frames="1:3", **options)
        if not resumed:
            Path("room.csv").write_text(Path("room.csv").read_text().replace("12", str(far_wall_m)))
        assert range_captures("tree", "r.csv", frames="1:3", **QUICK, **options).resumed_frames == resumed


def test_local_processes_give_the_same_file():
    for jobs in (1, 2):
        range_captures("tree", f"{jobs}.csv", jobs=jobs, calibration="board.json", **QUICK)
    assert Path("1.csv").read_bytes() == Path("2.csv").read_bytes()


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two workers, on loopback only, in another folder than the test's."""
    distributed = pytest.importorskip("distributed")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", "scheduler.json"]
    worker = ["worker", "--no-nanny", "--nthreads", "2", "--local-directory", "."]
    with ExitStack() as stack:
        processes = []
        for role in (["scheduler", "--port", "0"], worker, worker):
            command = [sys.executable, "-m", "dask", *role, *local]
            processes.append(stack.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)))
            stack.callback(processes[-1].kill)
        file, deadline = tmp_path / "scheduler.json", time.monotonic() + 120
        while not (file.exists() and file.read_text().rstrip().endswith("}")):
            assert processes[0].poll() is None and time.monotonic() < deadline, "the scheduler did not start"
            time.sleep(0.1)
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes


def test_a_cluster_that_loses_a_worker_gives_the_same_file(cluster, monkeypatch):
    address, (scheduler, first, second) = cluster

    def kill_midway(done, total):
        if 0 < done < total:
            first.kill()

    monkeypatch.setattr("radar_safe.ranging.capture.FRAMES_PER_TASK", 1)
    range_captures("tree", "serial.csv", frames="all", **QUICK)
    range_captures("tree", "cluster.csv", frames="all", scheduler=address, progress=kill_midway, **QUICK)
    assert first.wait(10) != 0
    assert Path("cluster.csv").read_bytes() == Path("serial.csv").read_bytes()

    monkeypatch.setattr(parallel, "NO_WORKER_TIMEOUT_S", 0)
    second.kill()
    with pytest.raises(RadarSafeError, match="has no workers"):
        range_capture("tree/a", scheduler=address, **QUICK)
    monkeypatch.setattr(parallel, "CONNECT_TIMEOUT_S", 2)
    with pytest.raises(RadarSafeError, match="scheduler went away"):
        range_capture("tree/a", scheduler=address, progress=lambda *_: scheduler.kill(), **QUICK)


def test_a_capture_named_by_all_its_files_is_ranged_once(tmp_path):
    folder = record(tmp_path / "capture", [scene(4.0)] * 2)
    range_captures(folder, tmp_path / "folder.csv", **QUICK)
    result = range_captures(sorted(folder.iterdir()), tmp_path / "files.csv", **QUICK)
    assert (result.captures, result.frames) == (1, 1)
    assert (tmp_path / "files.csv").read_text() == (tmp_path / "folder.csv").read_text()
