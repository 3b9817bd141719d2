"""What release a84ba07 promised: names, arguments, commands, flags, columns, exit statuses and stored samples.

`interface.json` was recorded from that release. A later release may add to the interface, but never take from it.
"""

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
RELEASED = json.loads(Path(__file__).with_name("interface.json").read_text(encoding="utf-8"))
SAMPLE = ROOT / "sample_data"
CAPTURE = SAMPLE / "scenario" / "radar"
ECHO_COLUMNS = ["frame", "time_s", "range_m", "beat_hz", "power_db", "snr_db", "range_std_m", "azimuth_deg"]
QUICK = ("--method", "fft-cfar", "--frames", "1")

pytestmark = pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")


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


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_public_name_takes_its_released_arguments(name):
    assert name in radar_safe.__all__
    released, today = RELEASED["names"][name], arguments_of(name)
    positional = [each for each in released if each[1] != "KEYWORD_ONLY"]
    assert today[: len(positional)] == positional
    assert [each for each in released if each not in today] == []
    assert [each for each in today if each not in released and each[2] is None] == []  # nothing new is required


@pytest.mark.parametrize("words", RELEASED["commands"])
def test_a_command_takes_its_released_flags(words):
    released, today = RELEASED["commands"][words], flags_of(words)
    for flag in today.keys() & released.keys():
        today[flag][1] = today[flag][1] and released[flag][1]  # a flag may become repeatable
    assert {flag: today.get(flag) for flag in released} == released
    assert [flag for flag, (_, _, required, _) in today.items() if required and flag not in released] == []


@pytest.mark.parametrize("path", RELEASED["samples"])
def test_a_stored_sample_is_unchanged_and_opens(path):
    assert hashlib.sha256((ROOT / path).read_bytes()).hexdigest() == RELEASED["samples"][path]
    assert radar_safe.describe(ROOT / path)


@pytest.mark.parametrize(
    ("arguments", "columns"),
    [
        (["range", CAPTURE, *QUICK], ECHO_COLUMNS),
        (["range", CAPTURE, *QUICK, "--people"], ECHO_COLUMNS),
        (["range", CAPTURE, *QUICK, "--per-antenna"], [*ECHO_COLUMNS, "tx", "rx"]),
        (["range", CAPTURE, SAMPLE / "empty" / "radar", *QUICK], [*ECHO_COLUMNS, "capture"]),
        (
            ["label", SAMPLE / "scenario" / "lidar.pcap", "--background", SAMPLE / "empty" / "lidar.pcap"],
            RELEASED["columns"]["label"],
        ),
    ],
)
def test_a_table_starts_with_its_released_columns(cli, tmp_path, arguments, columns):
    assert cli(*arguments, "--out", tmp_path / "table.csv").status == 0
    assert list(pd.read_csv(tmp_path / "table.csv"))[: len(columns)] == columns


def test_a_report_keeps_its_released_columns_and_keys(tmp_path):
    dataset = ROOT / "tests" / "dataset" / "samples" / "dataset_v1.h5"
    scores = radar_safe.write_report(dataset, tmp_path, methods="fft-cfar", antennas=1)
    summary = json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))
    for name, table in (("scores", scores), ("errors.csv", pd.read_csv(tmp_path / "errors.csv"))):
        assert list(table)[: len(RELEASED["columns"][name])] == RELEASED["columns"][name]
    for name, part in (("summary", summary), ("run", summary["runs"][0]), ("overall", summary["runs"][0]["overall"])):
        assert set(RELEASED["keys"][name]) <= set(part)


def test_the_version_is_shown_and_help_is_plain(cli):
    assert cli("--version").out == f"radar-safe {radar_safe.__version__}\n"
    for words in RELEASED["commands"]:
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
