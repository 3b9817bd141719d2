"""No command destroys a user's file."""

import errno
import os
import shutil
import subprocess
from pathlib import Path

import h5py
import pytest

import radar_safe
from radar_safe import RadarSafeError, RadarSafeWarning
from radar_safe.support.outputs import check_folder, check_output, marked, output, output_folder
from radar_safe.support.resume import resume_folder

ROOT = Path(__file__).parents[2]
SAMPLE = ROOT / "sample_data"
DATASET = ROOT / "tests" / "dataset" / "samples" / "dataset_v1.h5"
RANGE = ("range", SAMPLE / "scenario" / "radar", "--method", "fft-cfar", "--frames", 1)
LABEL = ("label", SAMPLE / "scenario" / "lidar.pcap", "--background", SAMPLE / "empty" / "lidar.pcap")
WRITERS = [
    (*RANGE, "--out"),
    (*RANGE, "--plot"),
    (*RANGE, "--doppler-plot"),
    (*LABEL, "--out"),
    (*LABEL, "--plot"),
    ("dataset", SAMPLE, "--out"),
    ("train", "--steps", 1, "--out"),
    ("calibrate", "channels", SAMPLE / "scenario" / "radar", "--out"),
    ("calibrate", "lidar", "pairs.csv", "--out"),
]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents():
    files = filter(Path.is_file, Path().rglob("*"))
    return {path.as_posix(): path.read_bytes() for path in files if path.name != "radar-safe.sha256"}


@pytest.mark.parametrize("command", WRITERS, ids=lambda command: f"{command[0]}{command[-1]}")
def test_a_file_of_another_kind_is_refused(cli, command):
    shutil.copy(SAMPLE / "empty" / "radar" / "master_0000_data.bin", "master_0000_data.bin")
    shutil.copy("master_0000_data.bin", "binary.csv")
    Path("notes.txt").write_text("a, b\n1, 2\n")
    Path("notes.png").write_text("not a picture")
    with h5py.File("mine.h5", "w") as file:
        file["x"] = [1]
    before = contents()
    for name in before:
        result = cli(*command, name)
        assert result.status == 1 and name in result.err
    assert contents() == before


@pytest.mark.parametrize("command", WRITERS, ids=lambda command: command[0])
def test_a_file_that_only_mentions_the_kind_is_refused(cli, command):
    mentions = "radar-safe dataset, radar-safe channel calibration, radar-safe weights, position_m"
    Path("job.sh").write_text(f"# {mentions}\n")
    Path("job.json").write_text(f'{{"steps": "{mentions}"}}')
    with h5py.File("mine.h5", "w") as file:
        file.attrs["made_from"] = mentions
    if command[0] != "dataset":
        shutil.copy(DATASET, "dataset.h5")  # it holds a calibration's text, and that of the extrinsics
    before = contents()
    for name in before:
        result = cli(*command, name)
        assert result.status == 1 and name in result.err
    assert contents() == before


def test_a_cut_dataset_can_be_built_again_and_an_edited_one_is_kept(cli):
    Path("t.h5").write_bytes(DATASET.read_bytes()[:8192])
    assert cli("dataset", SAMPLE, "--out", "t.h5").status == 0 and len(radar_safe.open_dataset("t.h5")) == 1
    Path("t.kept-1.h5").unlink()
    with h5py.File("t.h5", "r+") as file:
        file.attrs["remark"] = "mine"
    edited = contents()["t.h5"]
    assert "t.kept-1.h5" in cli("dataset", SAMPLE, "--out", "t.h5").err and contents()["t.kept-1.h5"] == edited


def test_a_place_that_cannot_be_written_is_refused_before_the_work():
    Path("file").write_text("not a folder")
    with pytest.raises(RadarSafeError, match="cannot be written"):
        check_output("file/new/t.csv", KINDS["index"])
    with pytest.raises(RadarSafeError, match="cannot be written"):
        check_folder("file/new", KINDS)
    check_output("new/t.csv", KINDS["index"])
    assert [path.name for path in Path().iterdir()] == ["file"]


def test_the_functions_follow_the_same_rule():
    Path("mine.json").write_text("{}")
    with pytest.raises(RadarSafeError, match="is not overwritten"):
        radar_safe.save_calibration(radar_safe.load_calibration(ROOT / "calibration" / "board.json"), "mine.json")
    assert contents() == {"mine.json": b"{}"}


@pytest.mark.parametrize(
    "command", [(*RANGE, "--out", "t.csv"), (*LABEL, "--out", "t.csv"), (*RANGE, "--plot", "t.png")]
)
def test_an_empty_file_and_the_commands_own_output_are_replaced(cli, command):
    Path(command[-1]).touch()
    for options in ([], ["--range-offset", 1] if command[0] == "range" else []):
        result = cli(*command, *options)
        assert result.status == 0 and "kept" not in result.err
    assert list(contents()) == [command[-1]]


@pytest.mark.parametrize("command", [RANGE, LABEL])
def test_a_typed_table_is_kept_under_another_name(cli, command):
    typed = [b"scan,x_m,y_m,z_m,range_m\n0,3,0,0,3\n", "scan;range_m\r\n0;3,5\r\n".encode("utf-16")]
    for number, table in enumerate(typed, 1):
        Path("t.csv").write_bytes(table)
        result = cli(*command, "--out", "t.csv")
        assert result.status == 0 and f"t.kept-{number}.csv" in result.err
    assert [contents()[f"t.kept-{number}.csv"] for number in (1, 2)] == typed


@pytest.mark.parametrize("command", [RANGE, LABEL])
def test_a_table_with_a_row_deleted_is_kept(cli, command):
    cli(*command, "--out", "t.csv")
    edited = b"".join(Path("t.csv").read_bytes().splitlines(keepends=True)[:-1])
    Path("t.csv").write_bytes(edited)
    assert "was changed" in cli(*command, "--out", "t.csv").err
    assert contents()["t.kept-1.csv"] == edited


@pytest.mark.parametrize("name", ["t.xlsx", "t.csv.gz", "t.PCD", "t.png"])
@pytest.mark.parametrize("command", [RANGE, LABEL])
def test_another_formats_name_is_refused(cli, command, name):
    result = cli(*command, "--out", name)
    assert result.status == 1 and "Name it t.csv," in result.err and not contents()


def test_a_calibration_is_not_named_like_tis():
    with pytest.raises(RadarSafeError, match="written as JSON"):
        radar_safe.save_calibration(radar_safe.load_calibration(ROOT / "calibration" / "board.json"), "board.mat")


@pytest.mark.parametrize(
    ("name", "text"), [("index.html", "<title>Mine</title>"), ("summary.json", '{"format": "radar-safe benchmark"}')]
)
def test_a_report_leaves_another_folders_files_alone(name, text):
    Path(name).write_text(text)
    with pytest.raises(RadarSafeError, match=name):
        radar_safe.write_report(DATASET, ".", methods="fft-cfar")
    assert contents() == {name: text.encode()}


KINDS = {name: marked("ours", "run") for name in ("index", "figures/a", "figures/b")}


def write_folder(text, names=KINDS, failure=None):
    with output_folder("out", KINDS) as scratch:
        (scratch / "figures").mkdir()
        for name in names:
            (scratch / name).write_text(text)
        if failure:
            raise failure


def test_a_full_disk_leaves_the_old_folder_whole():
    write_folder("run 1")
    before = contents()
    with pytest.raises(RadarSafeError, match="No space left"):
        write_folder("run 2", failure=OSError(errno.ENOSPC, "No space left"))
    assert contents() == before


def write_file(text, path="t"):
    with output(path, KINDS["index"]) as partial:
        partial.write_text(text)


@pytest.mark.skipif(os.name == "nt", reason="reads POSIX permissions")
def test_the_scratch_folder_is_as_open_as_any_other():
    """On Windows, files would keep a private folder's permissions after they move out."""
    with output_folder("out", KINDS) as scratch:
        assert scratch.stat().st_mode == Path("out").stat().st_mode


def test_an_index_never_stands_beside_another_runs_files(monkeypatch):
    write_folder("run 1")
    seen, replace = [], os.replace

    def watched(*paths):
        replace(*paths)
        seen.append({name: text for name, text in contents().items() if "/." not in name})

    monkeypatch.setattr(os, "replace", watched)
    write_folder("run 2")
    assert len(seen) == 6 and [files for files in seen if "out/index" in files] == [contents()]


@pytest.mark.parametrize("moves", range(6))
def test_ctrl_c_while_files_move_leaves_the_old_folder_whole(monkeypatch, moves):
    write_folder("run 1")
    before, calls, replace = contents(), iter(range(99)), os.replace

    def interrupted(*paths):
        if next(calls) == moves:
            raise KeyboardInterrupt
        replace(*paths)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_folder("run 2")
    assert contents() == before


def hold_open(monkeypatch, path):
    """As Excel does on Windows, where an open file can be neither renamed nor replaced."""
    replace = os.replace

    def guarded(source, target):
        if Path(path) in (source, target):
            raise PermissionError(errno.EACCES, "Access is denied", str(source), None, str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)


@pytest.mark.parametrize("edited", [False, True])
@pytest.mark.parametrize("name", KINDS)
def test_a_file_that_is_held_open_loses_neither_folder(monkeypatch, name, edited):
    write_folder("run 1")
    for each in ["index", name] * edited:
        Path("out", each).write_text("run 1, edited")
    before = contents()
    with monkeypatch.context() as patch:
        hold_open(patch, f"out/{name}")
        for _ in range(2):
            with pytest.raises(RadarSafeError, match=f"{Path(name).name}: cannot be replaced.*new-1. Close"):
                write_folder("run 2")
    assert contents() == before | {f"out/new-1/{each}": b"run 2" for each in KINDS}
    assert not Path("out/kept-1").exists()


def test_a_file_that_is_held_open_loses_neither_version(monkeypatch):
    write_file("run 1")
    hold_open(monkeypatch, "t")
    with pytest.raises(RadarSafeError, match=r"t\.new-1"):
        write_file("run 2")
    assert contents() == {"t": b"run 1", "t.new-1": b"run 2"}


@pytest.mark.filterwarnings("error")
def test_a_copy_that_loses_all_times_leaves_no_pile():
    write_folder("run 1")
    write_file("run 1", "out/t")
    archive = Path(shutil.make_archive("all", "zip", "out"))
    shutil.rmtree("out")
    shutil.unpack_archive(archive, "out")
    archive.unlink()
    for text in ("run 2", "run 3"):
        write_folder(text)
        write_file(text, "out/t")
    assert contents() == {f"out/{name}": b"run 3" for name in (*KINDS, "t")}


def test_an_edit_that_keeps_size_and_time_survives_and_is_kept_once():
    for _ in range(2):
        write_file("run 1")
        status = Path("t").stat()
        Path("t").write_text("run 7")
        os.utime("t", ns=(status.st_atime_ns, status.st_mtime_ns))
        with pytest.warns(RadarSafeWarning, match="was changed.*t.kept-1"):
            write_file("run 2")
    assert contents() == {"t": b"run 2", "t.kept-1": b"run 7"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("record", [b"", b"\0\xff cut"])
def test_a_folder_with_no_record_is_kept_whole_once_unless_it_is_the_same(record):
    for _ in range(2):
        write_folder("run 1")
        Path("out/radar-safe.sha256").write_bytes(record)
    with pytest.warns(RadarSafeWarning, match="does not list it. It is kept, with 2 more,"):
        write_folder("run 2", ["index"])
    write_folder("run 3", ["index"])
    assert contents() == {"out/index": b"run 3"} | {f"out/kept-1/{name}": b"run 1" for name in KINDS}


@pytest.mark.skipif(not shutil.which("sha256sum"), reason="needs sha256sum")
def test_sha256sum_reads_the_record():
    for text in ("run 1", "run 2"):
        write_file(text, "out/복도 1")
        write_folder(text)
    checked = subprocess.run(["sha256sum", "--strict", "-c", "radar-safe.sha256"], cwd="out", capture_output=True)
    assert checked.returncode == 0 and checked.stdout.count(b": OK") == 4


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL])
def test_a_drive_without_locks_is_written(cli, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", flock)
    assert cli(*RANGE, "--out", "t.csv").status == 0 and list(contents()) == ["t.csv"]


def test_a_new_run_removes_old_figures_but_not_the_users_files():
    write_folder("run 1")
    Path("out/figures/mine").write_text("mine")
    write_folder("run 2", ["index"])
    assert contents() == {"out/index": b"run 2", "out/figures/mine": b"mine"}


@pytest.mark.parametrize("command", [(*RANGE, "--out", "t.csv"), ("dataset", SAMPLE, "--out", "t.h5")])
def test_a_second_run_on_one_output_leaves_the_first_runs_pieces(cli, command):
    with resume_folder(Path(command[-1])) as folder:
        piece = folder / f"{'a' * 32}.json"
        piece.write_text("{}")
        result = cli(*command)
        assert result.status == 1 and "another run" in result.err and piece.exists()
    assert cli(*command).status == 0 and list(contents()) == [command[-1]]
