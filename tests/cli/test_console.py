import io
import sys
import warnings

import numpy as np
import pandas as pd
import pytest

from radar_safe.cli import console
from radar_safe.support.errors import warn


@pytest.fixture(autouse=True)
def narrow(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def test_a_table_that_fits_keeps_its_names_and_leaves_gaps_empty(capsys):
    console.print_table(pd.DataFrame({"frame": [1, 2], "range_m": [3.14159, np.nan]}), {"range_m": 2})
    assert capsys.readouterr().out == "frame range_m\n    1    3.14\n    2\n"


@pytest.mark.parametrize(("columns", "parts"), [(6, 1), (14, 3)])
def test_a_wide_table_fits_a_terminal_and_loses_no_value(capsys, monkeypatch, columns, parts):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    values = {f"velocity{number}_m_per_s": [number + 0.5] for number in range(columns)}
    console.print_table(pd.DataFrame({"frame": [7], **values}))
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 80
    assert (text.count("m/s"), text.count(".5000")) == (columns, columns)
    assert 1 <= text.count("frame") == text.count("\n\n") + 1 <= parts


def test_a_piped_table_is_one_block_with_full_names(capsys):
    names = [f"rmse{number}_m" for number in range(20)]
    console.print_table(pd.DataFrame([range(20)], columns=names))
    assert [line.split() for line in capsys.readouterr().out.splitlines()] == [names, list(map(str, range(20)))]


def test_wide_characters_count_twice(capsys):
    console.print_table(pd.DataFrame({"name": ["복도", "hall"], "n": [1, 2]}))
    assert capsys.readouterr().out == "name n\n복도 1\nhall 2\n"


def test_facts_wrap_under_their_value(capsys):
    console.print_facts({"channels": "word " * 30})
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 80 and all(line[10:14] == "word" for line in lines)


def test_a_message_wraps_only_on_a_terminal(capsys, monkeypatch):
    console.say("word " * 30)
    assert len(capsys.readouterr().out.splitlines()) == 1
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    console.say("word " * 30)
    assert [len(line) <= 80 for line in capsys.readouterr().out.splitlines()] == [True, True]


def test_warnings_that_differ_only_in_numbers_are_capped_for_each_file(capsys):
    with warnings.catch_warnings():
        console.show_warnings_once()
        for number in (*range(9), *range(9)):
            warn(f"frame {number} was hit", "a1")
            warn("frame 0 was hit", f"b{number}")
    lines = capsys.readouterr().err.splitlines()
    assert [line[13:] for line in lines if "a1" in line][4:] == [
        "frame 4 was hit",
        "more warnings like the last are not shown",
    ]
    assert len(lines) == 6 + 9


def test_a_console_without_the_letters_does_not_crash(cli, tmp_path, monkeypatch):
    screen = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", screen)
    assert cli("simulate", tmp_path / "실험", "--reflector", 3, "--frames", 1).status == 0
    assert b"\\uc2e4" in screen.buffer.getvalue()
