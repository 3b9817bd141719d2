import errno

import pytest

from radar_safe import RadarSafeError, RadarSafeWarning
from radar_safe.support.files import atomic_output, read_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_marked_encodings_give_the_same_text(encoding, tmp_path):
    (tmp_path / "a").write_bytes("name\r\nZoë\r\n".encode(encoding))
    assert read_text(tmp_path / "a") == "name\nZoë\n"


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
