"""No command destroys a user's file."""

import errno
import shutil
from pathlib import Path

import h5py
import pytest

import radar_safe
from radar_safe import RadarSafeError
from radar_safe.support.outputs import check_folder, check_output, marked, output_folder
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
    return {path.as_posix(): path.read_bytes() for path in Path().rglob("*") if path.is_file()}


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


def test_a_cut_dataset_can_be_built_again(cli):
    Path("t.h5").write_bytes(DATASET.read_bytes()[:8192])
    assert cli("dataset", SAMPLE, "--out", "t.h5").status == 0 and len(radar_safe.open_dataset("t.h5")) == 1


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


def test_labels_with_a_row_deleted_are_kept(cli):
    cli(*LABEL, "--out", "t.csv")
    edited = b"".join(Path("t.csv").read_bytes().splitlines(keepends=True)[:-1])
    Path("t.csv").write_bytes(edited)
    cli(*LABEL, "--out", "t.csv")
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


@pytest.mark.parametrize("moves", range(3))
def test_a_kill_never_leaves_an_index_beside_another_runs_files(monkeypatch, moves):
    write_folder("run 1")
    allowed, replace = iter(range(moves)), Path.replace
    monkeypatch.setattr(Path, "replace", lambda *paths: (next(allowed), replace(*paths)))
    with pytest.raises((StopIteration, RuntimeError)):
        write_folder("run 2")
    assert "out/index" not in contents() and b"run 1" not in contents().values()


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
