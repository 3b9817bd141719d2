import numpy as np
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning
from radar_safe.lidar.corrections import correct_labels, label_table
from radar_safe.lidar.extrinsics import Extrinsics

pytestmark = pytest.mark.filterwarnings("error::radar_safe.support.errors.RadarSafeWarning")
POSE = Extrinsics(position_m=(1, 0, 0))
HEADER = "scan,x_m,y_m,z_m,range_m\n"
FULL_HEADER = "scan,x_m,y_m,z_m,range_m,confidence,time_s\n"


@pytest.fixture
def correct(tmp_path):
    def run(text):
        (tmp_path / "fix.csv").write_text(text)
        return correct_labels(label_table([("0", 4, 4, 0, 0.3, 12.5)], POSE), tmp_path / "fix.csv", ["0", "1"], POSE)

    return run


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("0,4,4,0,5", [[4, 4, 0, 5]]),
        ("0.0,7,8,0,5", [[7, 8, 0, 10]]),  # moved, with the old range left in place
        ("0,4,4,0,10", [[7, 8, 0, 10]]),  # the range edited, with the old position left in place
        ("0,7,8,,", [[7, 8, 0, 10]]),
        ("0,,,,6", [[np.nan, np.nan, np.nan, 6]]),
        ("0", np.empty((0, 4))),
    ],
)
def test_the_edited_part_wins(correct, row, expected):
    np.testing.assert_allclose(correct(HEADER + row).iloc[:, 1:5], expected)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HEADER + "0,4,4,0,5", [1, 12.5]),  # a table without the later columns
        (FULL_HEADER + "0,4,4,0,5,0.3,13", [0.3, 12.5]),  # untouched, but for a spreadsheet's rounding
        (FULL_HEADER + "0,4,4,0,5,1,12.5", [1, 12.5]),  # confirmed
        (FULL_HEADER + "0,4,4,0,5.1,0.3,12.5", [1, 12.5]),  # moved a little
        (FULL_HEADER + "0,7,8,,,0.3,12.5", [1, np.nan]),  # someone else
    ],
)
def test_a_corrected_label_is_certain_and_keeps_its_time(correct, text, expected):
    np.testing.assert_allclose(correct(text)[["confidence", "time_s"]], [expected])


def test_a_confidence_in_percent_is_refused(correct):
    with pytest.raises(RadarSafeError, match="line 2 has a confidence outside"):
        correct(FULL_HEADER + "0,4,4,0,5,100")


def test_rows_without_scans_hold_for_all(correct):
    assert correct("range_m\n3\n2\n")[["scan", "range_m"]].values.tolist() == [["0", 2], ["0", 3], ["1", 2], ["1", 3]]


def test_a_scan_left_out_keeps_its_labels_and_says_so(correct):
    with pytest.warns(RadarSafeWarning, match="keep their labels"):
        assert list(correct(HEADER + "1,3,0,0,")["range_m"]) == [5, 2]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("7,1,1,1,", "scan '7'"), ("0,4,,,", "part of a position"), ("0,,,,5000", "metres"), ("0,,,,2\n,,,,3", "no scan")],
)
def test_mistakes_name_their_line(correct, rows, cause):
    with pytest.raises(RadarSafeError, match=rf"line \d.*{cause}"):
        correct(HEADER + rows)
