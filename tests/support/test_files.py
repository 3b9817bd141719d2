import errno

import pytest

from radar_safe import RadarSafeError, RadarSafeWarning
from radar_safe.support.files import atomic_output, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_marked_encodings_give_the_same_text(encoding, tmp_path):
    (tmp_path / "a").write_bytes("name\r\nZoë\r\n".encode(encoding))
    assert read_text(tmp_path / "a") == "name\nZoë\n"


@pytest.mark.parametrize(
    ("page", "name"),
    [
        *(("cp949", name) for name in ("강의실", "연구실 앞 복도", "두 명")),
        *(("cp932", name) for name in ("研究室", "ロビー", "三人の計測", "廊下 実験", "ポール")),
        *(("gbk", name) for name in ("办公室", "教室里两个人", "大厅")),
        *(("big5", name) for name in ("辦公室", "教室裡兩個人", "會議室")),
        *(("cp1252", name) for name in ("Hörsaal", "entrée", "5 µs at 20°")),
    ],
)
def test_one_name_in_a_table_is_enough_to_tell_its_code_page(page, name, tmp_path):
    text = f"scenario,radar,lidar\n{name},{name}/radar,a/lidar.pcap\nb,b/radar,b/lidar.pcap\n"
    (tmp_path / "a").write_bytes(text.encode(page))
    with pytest.warns(RadarSafeWarning, match="is not UTF-8"):
        assert read_text(tmp_path / "a") == text


def test_a_guessed_code_page_is_told(tmp_path):
    (tmp_path / "a").write_bytes("Zoë".encode("cp1252"))
    with pytest.warns(RadarSafeWarning, match="Windows-1252"):
        assert read_text(tmp_path / "a") == "Zoë"


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left"), RadarSafeError)],
)
def test_a_failed_write_leaves_only_the_old_file(failure, raised, tmp_path):
    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(raised), atomic_output(tmp_path / "out.csv") as partial:
        partial.write_text("half")
        raise failure
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out.csv", "old")]
