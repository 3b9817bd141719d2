"""What the releases promised: names, arguments, commands, flags, columns, exit statuses and stored samples.

Each JSON file here was recorded from the release of its name. A later release may add, but never take away.
"""

import gzip
import hashlib
import inspect
import json
from pathlib import Path

import pandas as pd
import pytest
import typer

import radar_safe
from radar_safe.cli.main import app

ROOT = Path(__file__).parents[2]
RELEASES = {path.stem: json.loads(path.read_bytes()) for path in sorted(Path(__file__).parent.glob("*.json"))}
SAMPLE = ROOT / "sample_data"
CAPTURE = SAMPLE / "scenario" / "radar"
ECHO_COLUMNS = ["frame", "time_s", "range_m", "beat_hz", "power_db", "snr_db", "range_std_m", "azimuth_deg"]
POINT_COLUMNS = [*ECHO_COLUMNS, "velocity_m_per_s", "elevation_deg", "x_m", "y_m", "z_m"]
QUICK = ("--method", "fft-cfar", "--frames", "1")

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")


def promised(part):
    """Each release's entries in one part of its interface, as the cases (name, what was promised of it)."""
    return [
        pytest.param(name, value, id=f"{release}-{name}")
        for release, interface in RELEASES.items()
        for name, value in interface[part].items()
    ]


def arguments_of(name):
    """Each parameter's name, kind and default. The warning class has no signature of its own."""
    if name == "RadarSafeWarning":
        return []
    parameters = inspect.signature(getattr(radar_safe, name)).parameters.values()
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in parameters
    ]


def flags_of(words):
    """Each flag's or argument's number of values, whether it repeats, whether it is required, and its default."""
    command = typer.main.get_command(app)
    for word in words.split():
        command = command.commands[word]
    return {
        flag: [0 if getattr(each, "is_flag", False) else each.nargs, each.multiple, each.required, str(each.default)]
        for each in command.params
        for flag in each.opts + each.secondary_opts
    }


@pytest.mark.parametrize(("name", "released"), promised("names"))
def test_a_public_name_takes_its_released_arguments(name, released):
    assert name in radar_safe.__all__
    today = arguments_of(name)
    positional = [each for each in released if each[1] != "KEYWORD_ONLY"]
    assert today[: len(positional)] == positional
    assert [each for each in released if each not in today] == []
    assert [each for each in today if each not in released and each[2] is None] == []  # nothing new is required


@pytest.mark.parametrize(("words", "released"), promised("commands"))
def test_a_command_takes_its_released_flags(words, released):
    today = flags_of(words)
    for flag in today.keys() & released.keys():
        today[flag][1] = today[flag][1] and released[flag][1]  # a flag may become repeatable
    assert {flag: today.get(flag) for flag in released} == released
    assert [flag for flag, (_, _, required, _) in today.items() if required and flag not in released] == []


@pytest.mark.parametrize(("name", "checksum"), promised("samples"))
def test_a_stored_sample_is_unchanged_and_opens(tmp_path, name, checksum):
    path = ROOT / name
    content = path.read_bytes()
    assert hashlib.sha256(content).hexdigest() == checksum
    if path.suffix == ".gz":
        path = tmp_path / path.stem
        path.write_bytes(gzip.decompress(content))
    assert radar_safe.describe(path)


@pytest.mark.parametrize(
    ("arguments", "columns"),
    [
        (["range", CAPTURE, *QUICK], ECHO_COLUMNS),
        (["range", CAPTURE, *QUICK, "--people"], ECHO_COLUMNS),
        (["range", CAPTURE, *QUICK, "--per-antenna"], [*ECHO_COLUMNS, "tx", "rx"]),
        (["range", CAPTURE, SAMPLE / "empty" / "radar", *QUICK], [*ECHO_COLUMNS, "capture"]),
        (
            ["label", SAMPLE / "scenario" / "lidar.pcap", "--background", SAMPLE / "empty" / "lidar.pcap"],
            max((interface["columns"]["label"] for interface in RELEASES.values()), key=len),
        ),
    ],
)
def test_a_table_starts_with_its_released_columns(cli, tmp_path, arguments, columns):
    assert cli(*arguments, "--out", tmp_path / "table.csv").status == 0
    assert list(pd.read_csv(tmp_path / "table.csv"))[: len(columns)] == columns


def test_tables_of_what_moves_start_with_their_released_columns(tmp_path):
    radar_safe.simulate(tmp_path / "room", people=[1], frames=1, loops=4)
    capture = next(path.parent for path in sorted(tmp_path.rglob("master_0000_data.bin")))
    moving = radar_safe.range_capture(capture, method="fft-cfar", moving=True)
    points = radar_safe.point_cloud(capture, next(tmp_path.rglob("board.json")), method="fft-cfar")
    assert list(moving)[: len(ECHO_COLUMNS) + 1] == [*ECHO_COLUMNS, "velocity_m_per_s"]
    assert list(points)[: len(POINT_COLUMNS)] == POINT_COLUMNS


def test_a_report_keeps_its_released_columns_and_keys(tmp_path):
    dataset = ROOT / "tests" / "dataset" / "samples" / "dataset_v1.h5"
    scores = radar_safe.write_report(dataset, tmp_path, methods="fft-cfar", antennas=1)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    tables = {"scores": scores, "errors.csv": pd.read_csv(tmp_path / "errors.csv")}
    parts = {"summary": summary, "run": summary["runs"][0], "overall": summary["runs"][0]["overall"]}
    for released in RELEASES.values():
        for name, table in tables.items():
            assert list(table)[: len(released["columns"][name])] == released["columns"][name]
        for name, part in parts.items():
            assert set(released["keys"][name]) <= set(part)


def test_the_version_is_shown_and_help_is_plain(cli):
    assert cli("--version").out == f"radar-safe {radar_safe.__version__}\n"
    for words in {words for interface in RELEASES.values() for words in interface["commands"]}:
        result = cli(*words.split(), "-h")
        assert result.status == 0 and "--help" in result.out and "<bool>" not in result.out


def test_exit_statuses(cli, tmp_path):
    (tmp_path / "bad").mkdir()
    listing = tmp_path / "list.csv"
    scans = SAMPLE / "scenario" / "lidar.pcap"
    listing.write_text(f"radar,lidar\n{CAPTURE},{scans}\n{tmp_path / 'bad'},{scans}\n", encoding="utf-8")
    assert cli("info", CAPTURE).status == 0
    assert cli("info", tmp_path / "missing").status == 1
    assert cli("range", CAPTURE, tmp_path / "bad", *QUICK, "--out", tmp_path / "some.csv").status == 1
    assert cli("range", CAPTURE, "--no-such-flag").status == 2
    assert cli("dataset", listing, "--out", tmp_path / "some.h5").status == 3
    assert (tmp_path / "some.csv").exists() and (tmp_path / "some.h5").exists()
