from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radar_safe import RadarSafeError
from radar_safe.support.tables import csv_text, numbers_csv, read_table, write_csv

SAVED = {
    "plain": "name,range_m\nSéance 1,2.5\nb,-3\n".encode(),
    "semicolons": "name;range_m\r\nSéance 1;2,5\r\nb;-3\r\n".encode("cp1252"),
    "quoted commas": '"name","range_m"\n"Séance 1","2,5"\nb,\N{MINUS SIGN}3'.encode("utf-8-sig"),
    "unicode text": "NAME\tRange (m)\r\nSéance 1\t2.5\r\nb\t-3e0\r\n".encode("utf-16"),
    "title": "sep=;\nBy name, with range;;\n;;\n;Range_m; Name ;note\n;2,5;Séance 1;x\n;;\n\n;-3;b\n".encode(),
}


def read(folder, raw):
    (folder / "t.csv").write_bytes(raw)
    return read_table(folder / "t.csv", ["name"], ["range_m", "z_m"], numeric=["range_m", "z_m"])


@pytest.mark.parametrize("form", SAVED)
def test_spreadsheets_forms_give_one_table(tmp_path, form):
    table = read(tmp_path, SAVED[form])
    assert list(table["name"]) == ["Séance 1", "b"] and list(table["range_m"]) == [2.5, -3]
    assert table["z_m"].isna().all()


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"", "no column named name"),
        (b"name,range_m\na,2,5\n", "line 2 has more cells"),
        (b"name;range_m\n\na;1.234,5\n", "line 3: range_m is '1.234,5'"),
        (b"name,range_m,Range_M\n", "two columns"),
        (b'name,range_m\n"a,2\nb,3\n', "never closed"),
        (b"PK\x03\x04\x14\0", "workbook"),
    ],
)
def test_ambiguous_tables_are_refused(tmp_path, raw, cause):
    with pytest.raises(RadarSafeError, match=cause):
        read(tmp_path, raw)


def test_formulas_stay_text_and_come_back(tmp_path):
    table = pd.DataFrame({"name": ["=1+1", "'@a", "'b"], "range_m": [-1.0, np.nan, 2.0]})
    assert csv_text(table) == "name,range_m\n'=1+1,-1.0\n''@a,\n'b,2.0\n"
    write_csv(table, tmp_path / "t.csv")
    assert list(read_table(tmp_path / "t.csv", ["name"])["name"]) == list(table["name"])


@pytest.mark.parametrize("label", ["run 1", "=1+1", 'a, "b"', "two\nlines"])
def test_numbers_are_written_as_pandas_writes_them(label):
    numbers = np.array([0.1, -0.0, np.nan, 1e-7, 2622724.0494255, 1e16, np.inf])
    columns = {"frame": np.arange(7), "double": numbers, "single": numbers.astype(np.float32), "seen": numbers > 0}
    for count in (0, 7):
        some = {name: column[:count] for name, column in columns.items()}
        assert numbers_csv(some, {"capture": label}) == csv_text(pd.DataFrame(some).assign(capture=label))


@settings(max_examples=100)
@given(st.sampled_from(list(SAVED.values())), st.integers(0, 60), st.integers(0, 60), st.binary(max_size=3))
def test_damage_raises_only_our_error(tmp_path_factory, raw, at, lost, noise):
    with suppress(RadarSafeError):
        assert not np.isinf(read(tmp_path_factory.getbasetemp(), raw[:at] + noise + raw[at + lost :])["range_m"]).any()


def test_a_length_may_lack_its_unit_and_a_remark_may_stand_beside_the_table(tmp_path):
    (tmp_path / "t.csv").write_text("X,range,range_m,\n1,9,2,moved by hand\n")
    table = read_table(tmp_path / "t.csv", ["x_m", "range_m"], numeric=["x_m", "range_m"])
    assert table.to_numpy().tolist() == [[1, 2]]
    (tmp_path / "t.csv").write_text("x_m,\n1,5\n")
    with pytest.raises(RadarSafeError, match="more cells"):
        read_table(tmp_path / "t.csv", ["x_m"])
