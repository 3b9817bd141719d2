import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from radar_safe import RadarSafeError, RadarSafeWarning, build_dataset, describe, open_dataset

SAMPLES = Path(__file__).parent / "samples"


@pytest.fixture(scope="module")
def built(taped, tmp_path_factory):
    folder = tmp_path_factory.mktemp("integrity")
    taped(folder / "in/one", [4.0], frames=3, samples=16)
    return build_dataset(folder / "in", folder / "d.h5").path


@pytest.fixture
def path(built, tmp_path):
    return Path(shutil.copy(built, tmp_path))


def content(path):
    dataset = open_dataset(path)
    (scenario,) = dataset
    source = scenario.source()
    signals = [source.frame(index).samples.tobytes() for index in (1, 2)]
    facts = repr((replace(scenario, path=None), dataset.settings, dataset.skipped, scenario.content_id))
    return facts, signals, scenario.labels().tobytes(), source.time_s.tolist()


def test_zeros_anywhere_are_refused_or_change_nothing(path):
    whole, expected, refused = path.read_bytes(), content(path), 0
    starts = range(0, len(whole), 1500)
    for start in starts:
        path.write_bytes((whole[:start] + bytes(4096) + whole[start + 4096 :])[: len(whole)])
        try:
            assert content(path) == expected, start
        except RadarSafeError as error:
            assert "damaged" in error.cause
            refused += 1
    assert refused > 0.8 * len(starts)


def test_info_finds_damage_in_the_signals(path):
    with h5py.File(path) as file:
        chunk = file["scenarios/000000/neighbours/signals"].id.get_chunk_info(3)
    with path.open("r+b") as file:
        file.seek(chunk.byte_offset)
        file.write(bytes(chunk.size))  # with its checksum, which is zero for zeros
    with pytest.raises(RadarSafeError, match="damaged"):
        describe(path)


@pytest.mark.parametrize(
    ("old", "new"), [(b"labels.csv", b"labelz.csv"), (b"train", b"trair"), (b"nearest", b"dearest")]
)
def test_one_changed_letter_is_refused(path, old, new):
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(RadarSafeError, match="damaged"):
        open_dataset(path)


def test_the_damage_on_which_hdf5_hangs_is_refused_in_version_1_too(tmp_path):
    whole = bytearray((SAMPLES / "dataset_v1.h5").read_bytes())
    first_object = whole.index(b"GCOL") + 16
    whole[first_object : first_object + 16] = bytes(16)
    (tmp_path / "d.h5").write_bytes(whole)
    command = [sys.executable, "-m", "radar_safe", "info", tmp_path / "d.h5"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)  # a hang must not stop the suite
    assert done.returncode == 1 and "damaged" in done.stderr


def test_users_may_add_to_a_file_and_change_its_labels_and_split(path):
    with h5py.File(path, "r+") as file:
        scenario = file["scenarios/000000"]
        file["mine"], scenario.attrs["note"], scenario.attrs["split"] = np.arange(5), "door open", "test"
        scenario["labels"][0, "range_m"] = 4.5
    (scenario,) = open_dataset(path).select("test")
    assert scenario.labels()["range_m"].tolist() == [4.5]
    assert describe(path)["frames"] == "1"


@pytest.mark.skipif(sys.platform == "win32", reason="there HDF5's lock keeps other readers out")
@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_in_a_notebook_is_not_damaged(path, mode):
    expected = content(path)
    with h5py.File(path, mode):
        assert content(path) == expected
    script = f"import h5py, os; file = h5py.File({str(path)!r}, {mode!r}); print(flush=True); input(); os._exit(0)"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as notebook:
        notebook.stdout.readline()
        assert content(path) == expected
        notebook.communicate(b"\n")
    h5py.File(path).close()  # the notebook died without closing it


def test_a_changed_pose_is_refused(path):
    path.write_bytes(path.read_bytes().replace(b"range_bias_m = 0.0", b"range_bias_m = 0.9"))
    with pytest.raises(RadarSafeError, match="`extrinsics` of /scenarios/000000 does not match"):
        open_dataset(path)


def test_every_text_but_the_split_and_the_format_has_a_checksum(path):
    with h5py.File(path) as file:
        for group in (file, file["scenarios/000000"]):
            texts = {name for name, value in group.attrs.items() if isinstance(value, str)}
            texts |= {name for name, member in group.items() if getattr(member, "shape", None) == ()}
            assert {name.decode() for name in group.attrs["text_crc32"]["name"]} == texts - {"split", "format"}


def test_a_callers_mistake_and_a_lack_of_memory_are_not_damage(path, monkeypatch):
    (scenario,) = open_dataset(path)
    for read in (scenario.frame, scenario.labels, scenario.points_m, scenario.source_index):
        with pytest.raises(IndexError, match="has no row 1"):
            read(1)
        with pytest.raises(TypeError):
            read("0")
    with pytest.raises(IndexError):
        scenario.signal(0, 192)

    def no_memory(*_):
        raise MemoryError

    monkeypatch.setattr(h5py.Dataset, "__getitem__", no_memory)
    with pytest.raises(MemoryError):
        scenario.frame()


def test_a_rebuild_keeps_an_edited_file_and_is_not_mixed_with_the_old_one(taped, tmp_path):
    source, out = taped(tmp_path / "in", [4.0], frames=1, samples=16), tmp_path / "d.h5"
    (held,) = build_dataset(source, out)
    build_dataset(source, out, upside_down=True)
    with pytest.raises(RadarSafeError, match="built again"):
        held.frame()
    assert not list(tmp_path.glob("*kept*"))

    with h5py.File(out, "r+") as file:
        file["scenarios/000000/labels"][0, "range_m"] = 4.5
    with pytest.warns(RadarSafeWarning, match="kept"):
        build_dataset(source, out)
    assert open_dataset(tmp_path / "d.kept-1.h5").scenarios[0].labels()["range_m"].tolist() == [4.5]
