import os
import pickle
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from radar_safe import RadarSafeError, RadarSafeWarning, describe, load_calibration, open_capture
from radar_safe.radar.capture import find_captures

pytestmark = pytest.mark.filterwarnings("error::radar_safe.RadarSafeWarning")


def same(capture, index, expected):
    assert_allclose(capture.frame(index).samples, expected, atol=1e-3)


def patch(path, offset, form, value):
    raw = bytearray(path.read_bytes())
    struct.pack_into(form, raw, offset, value)
    path.write_bytes(raw)


@pytest.mark.parametrize(("samples", "loops"), [(32, 3), (90, 1), (512, 2), (17, 5)])
def test_every_sample_lands_in_its_channel(record, samples, loops):
    made = record(samples=samples, loops=loops, frames=2)
    capture = pickle.loads(pickle.dumps(open_capture(made.folder)))
    assert_array_equal(capture.chirps(1), made.truth[1].reshape(loops, 192, samples))
    same(capture, 1, made.mean(1))
    assert (capture.start_s, capture.time_s.tolist(), len(capture.files)) == (7.0, [0, 0.1], 9)


@pytest.mark.parametrize(
    ("order", "chips"), [([3, 7, 0, 11, 1, 2, 4, 5, 6, 10, 9, 8], range(4)), ([11, 0, 9], [0, 3]), ([1], [0])]
)
def test_other_transmitters_and_chips(record, order, chips):
    made = record(order=order, chips=chips)
    frame = open_capture(made.folder).frame(2)
    pairs = [(tx, rx) for tx in sorted(order) for rx in range(16) if rx // 4 in chips]
    assert list(zip(frame.tx, frame.rx, strict=True)) == pairs
    assert_allclose(frame.samples, made.mean(2)[16 * frame.tx + frame.rx], atol=1e-3)


def test_names_as_users_have_them(record):
    made = record("mesure à l'été [1]")
    made.edit_settings(list.reverse)
    for path in list(made.folder.iterdir()):
        path.rename(path.with_name(path.name.replace("run", "v1.2.run").upper()))
        path.with_name("._" + path.name).write_bytes(b"\0\5\26\7")
    for given in ("", "SLAVE2_0000_DATA.BIN", "MASTER_0000_IDX.BIN", "V1.2.RUN.MMWAVE.JSON"):
        same(open_capture(made.folder / given), 1, made.mean(1))


def test_choice_of_frames(record):
    capture = open_capture(record(frames=6).folder)
    for text, expected in {None: [1, 2, 3, 4, 5], 0: [0], "2:4": [2, 3], "::3": [0, 3], "4, 1": [1, 4]}.items():
        assert capture.select(text) == expected
    assert capture.select("ALL") == list(range(6))
    with pytest.warns(RadarSafeWarning, match="the last is 5"):
        assert capture.select("4:9") == [4, 5]
    for text in ("6", "-1", "4:2", "", "1:2:0", "two", "9" * 5000):
        with pytest.raises(RadarSafeError):
            capture.select(text)
    assert open_capture(record("one", frames=1).folder).select() == [0]


def test_continuation_and_preallocated_files(record):
    first, second = record(), record(number=1, times_us=[7_300_000, 7_400_000])
    record(number=2, times_us=[])
    for path in first.folder.glob("*_data.bin"):
        os.truncate(path, 50 * first.frame_bytes + 6)
    capture = open_capture(first.folder)
    assert capture.select() == [1, 2, 3, 4]
    same(capture, 3, second.mean(0))


def test_samples_that_no_index_lists_are_told(record):
    record()
    for path in record(number=1).folder.glob("*_0001_idx.bin"):
        patch(path, 12, "<I", 0)
    with pytest.warns(RadarSafeWarning, match="master_0001_data.bin: left out"):
        assert len(open_capture(path.parent)) == 3


@pytest.mark.parametrize(("start_us", "time_s"), [(60_000_000, 53.0), (1_000_000, 0.3)])
def test_second_recording_in_the_folder(record, start_us, time_s):
    record()
    second = record(number=1, times_us=[start_us, start_us + 100_000])
    with pytest.warns(RadarSafeWarning, match="2 separate recordings, from frames 0, 3"):
        capture = open_capture(second.folder)
    assert (capture.select(), capture.time_s[3]) == ([1, 2, 4], time_s)
    same(open_capture(second.folder / "master_0001_data.bin"), 1, second.mean(1))


def test_a_recording_is_read_alone_whatever_the_settings_of_the_other(record):
    record(loops=2)
    record(number=1, times_us=[60_000_000, 60_100_000])
    last = record(number=2, times_us=[60_200_000])
    capture = open_capture(last.folder / "slave2_0002_idx.bin")
    assert (capture.path.name, len(capture)) == ("master_0001_data.bin", 3)
    same(capture, 2, last.mean(0))
    with pytest.raises(RadarSafeError, match="settings disagree"):
        open_capture(last.folder / "master_0000_data.bin")


def test_a_chip_without_an_index_is_told(record):
    made = record()
    made.remove("slave2*idx.bin")
    with pytest.warns(RadarSafeWarning, match="no index for slave2_0000_data.bin"):
        same(open_capture(made.folder), 2, made.mean(2))


def test_the_first_frame_is_kept_if_no_other_has_samples(record):
    capture = open_capture(record(edit=lambda truth: truth[1:].fill(0)).folder)
    with pytest.warns(RadarSafeWarning, match="only zeros were recorded in 2 frames"):
        assert capture.select() == [0]


@pytest.mark.parametrize(("receivers", "kept"), [(1, 180), (8, 96), (9, 192)])
def test_clipping_channels_are_left_out_unless_most_clip(record, receivers, kept):
    made = record(edit=lambda truth: truth[:, :, :, :receivers, 3].fill(32767))
    with pytest.warns(RadarSafeWarning, match="clipping"):
        frame, facts = open_capture(made.folder).frame(1), describe(made.folder)
    assert (len(frame.samples), facts["dead channels"]) == (kept, "none")


def test_a_noisy_receiver_is_left_out(record):
    def edit(truth):
        quiet = np.arange(16) != 5
        truth[:, :, :, quiet] = np.round(truth[:, :, :, quiet] / 30)

    with pytest.warns(RadarSafeWarning, match="far more noise on 12 channels of TX 1-12 and RX 6"):
        frame = open_capture(record(edit=edit).folder).frame(1)
    assert set(frame.rx) == set(range(16)) - {5}


def test_dead_antennas_are_named(record):
    def edit(truth):
        truth[:, :, 3] = truth[:, :, :, 5] = 0

    with pytest.warns(RadarSafeWarning, match="27 channels, all of TX 4 and of RX 6,"):
        open_capture(record(edit=edit).folder).frame(1)


def test_only_the_masters_frame_period_counts(record):
    made = record()
    made.edit_settings(lambda devices: devices[1]["rfConfig"]["rlFrameCfg_t"].update(framePeriodicity_msec=50))
    assert open_capture(made.folder).waveform.frame_period_s == 0.1


def test_typed_settings_beside_the_json_must_agree(record, toml):
    made = record()
    (made.folder / "notes.txt").write_bytes("mesuré à l'été".encode("cp1252"))
    (made.folder / "typed.toml").write_text(toml.replace("15.015", "15.02"))
    assert open_capture(made.folder).settings.path.name == "run.mmwave.json"
    (made.folder / "typed.toml").write_text(toml.replace("15.015", "30.03"))
    with pytest.raises(RadarSafeError, match=r"typed\.toml gives 0\.5 times the ranges of run"):
        open_capture(made.folder)


def test_a_log_that_disagrees_with_the_json_is_told(record, real):
    made = record()
    (made.folder / "a_LogFile.txt").write_bytes((real / "studio" / "Cascade_Capture_LogFile.txt").read_bytes())
    with pytest.warns(RadarSafeWarning, match=r"a_LogFile\.txt gives 0\.19"):
        open_capture(made.folder)


def test_samples_given_as_a_calibration(record):
    with pytest.raises(RadarSafeError, match="is not a channel calibration"):
        load_calibration(record().folder / "master_0000_data.bin")


def test_dropped_and_missing_frames_are_told(record):
    made = record(frames=10, times_us=[0, 100_000, 400_000, 500_000, 624_650])
    facts = describe(made.folder)
    assert facts["gaps"] == "2 dropped, after frame 1"
    assert facts["frames"] == "5 over 0.625 s; 10 were asked for"
    assert open_capture(made.folder).frame(2).time_s == 0.4


def test_a_frame_dropped_by_one_chip_does_not_shift_the_others(record):
    made = record()
    data, index = made.folder / "slave1_0000_data.bin", made.folder / "slave1_0000_idx.bin"
    raw = data.read_bytes()
    data.write_bytes(raw[: made.frame_bytes] + raw[2 * made.frame_bytes :])
    patch(index, 12, "<I", 2)
    patch(index, 24 + 48 + 32, "<Q", 7_200_000)
    with pytest.warns(RadarSafeWarning, match="2 of 3 frames"):
        same(open_capture(made.folder), 1, made.mean(2))


def test_cut_last_frame_keeps_the_whole_ones(record):
    made = record()
    os.truncate(made.folder / "slave2_0000_data.bin", 3 * made.frame_bytes - 1)
    with pytest.warns(RadarSafeWarning, match="slave2_0000_data.bin: the last frame is cut"):
        capture = open_capture(made.folder)
    assert len(capture) == 2
    same(capture, 1, made.mean(1))


@pytest.mark.parametrize(("written", "size", "frames"), [(3, 3, 3), (3, 40.3, 3), (2.5, 40, 2), (2.5, 2.5, 2)])
def test_interrupted_recording_without_an_index(record, written, size, frames):
    made = record()
    made.remove("slave*_idx.bin")
    (made.folder / "master_0000_idx.bin").write_bytes(b"")
    for path in made.folder.glob("*_data.bin"):
        os.truncate(path, int(written * made.frame_bytes))
        os.truncate(path, int(size * made.frame_bytes))
    with pytest.warns(RadarSafeWarning) as told:
        capture = open_capture(made.folder)
    assert "no index" in str(told[0].message)
    assert (len(capture), len(told)) == (frames, 1 + (written != frames))
    same(capture, frames - 1, made.mean(frames - 1))


def test_all_zero_frames(record):
    capture = open_capture(record(edit=lambda truth: truth[1].fill(0)).folder)
    with pytest.warns(RadarSafeWarning, match="only zeros were recorded in frame 1"):
        assert capture.select() == [2]
    for read in (capture.frame, capture.select):
        with pytest.raises(RadarSafeError, match="only zeros"):
            read(1)


def test_dead_and_clipping_channels(record):
    def edit(truth):
        truth[:, :, 2, 5] = 7
        truth[:, :, 9] = np.round(truth[:, :, 9] / 100)
        truth[:, :, 0, 1, 4] = -32768

    made = record(edit=edit)
    with pytest.warns(RadarSafeWarning) as told:
        frame, facts = open_capture(made.folder).frame(1), describe(made.folder)
    assert "clipping on TX1-RX2 " in str(told[0].message)
    assert set(range(192)) - set(16 * frame.tx + frame.rx) == {1, 37, *range(144, 160)}
    assert facts["clipping"].startswith("TX1-RX2, up to 1.6%")
    assert facts["dead channels"].startswith("17 channels")


def set_all(group, **values):
    def edit(devices):
        for device in devices:
            config = device["rfConfig"]
            (config[group] if group == "rlFrameCfg_t" else config[group][0]["rlProfileCfg_t"]).update(values)

    return edit


def reshape_frames(made):
    made.edit_settings(set_all("rlProfiles", numAdcSamples=96))
    made.edit_settings(set_all("rlFrameCfg_t", numLoops=1))


def pack_12_bits(made):
    for path in made.folder.glob("*_idx.bin"):
        for k in range(3):
            patch(path, 24 + 48 * k + 28, "<I", made.frame_bytes * 3 // 4)
            patch(path, 24 + 48 * k + 40, "<Q", k * made.frame_bytes * 3 // 4)


def pack_12_bits_without_index(made):
    made.remove("*_idx.bin")
    for path in made.folder.glob("*_data.bin"):
        one, two = (np.fromfile(path, "<u2") >> 4).reshape(-1, 2).T
        np.stack([one, one >> 8 | two << 4, two >> 4], axis=1).astype("u1").tofile(path)


def empty_recording(made):
    for path in made.folder.glob("*_idx.bin"):
        patch(path, 12, "<I", 0)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda made: made.remove("slave2_*"), "slave2_0000_data.bin is missing"),
        (lambda made: made.remove("*.json"), "no settings file.*slope_mhz_per_us"),
        (lambda made: made.remove("*.bin"), "holds no radar capture"),
        (
            lambda made: os.truncate(made.folder / "slave1_0000_data.bin", made.frame_bytes + 9),
            "1 whole frames of the 3",
        ),
        (lambda made: os.truncate(made.folder / "slave1_0000_idx.bin", 100), "claims 3 frames"),
        (lambda made: patch(made.folder / "master_0000_idx.bin", 12, "<I", 2**32 - 1), "claims 4294967295"),
        (lambda made: made.edit_settings(set_all("rlProfiles", numAdcSamples=64)), "disagree with the index"),
        (lambda made: made.edit_settings(set_all("rlFrameCfg_t", numLoops=4)), "disagree with the index"),
        (lambda made: made.edit_settings(set_all("rlFrameCfg_t", numLoops=2**31)), "number of loops"),
        (lambda made: made.edit_settings(set_all("rlFrameCfg_t", chirpEndIdx=2**31)), "chirps in a loop"),
        (lambda made: made.edit_settings(set_all("rlProfiles", freqSlopeConst_MHz_usec=-30)), "slope is -30"),
        (lambda made: made.edit_settings(lambda d: set_all("rlProfiles", digOutSampleRate=4e3)(d[2:])), "disagree"),
        (lambda made: made.edit_settings(lambda d: d[1].update(fmt={"b2AdcBits": 0})), "12-bit"),
        (lambda made: made.edit_settings(lambda d: d[1].update(fmt={"iqSwapSel": 1})), "Q before I"),
        (reshape_frames, "36 chirps of 32 samples.*12 chirps of 96"),
        (pack_12_bits, "12-bit packing"),
        (pack_12_bits_without_index, "12-bit packing"),
        (empty_recording, "holds no frames"),
    ],
)
def test_bad_captures_are_refused_with_the_cause(record, damage, cause):
    made = record()
    damage(made)
    with pytest.raises(RadarSafeError, match=cause):
        open_capture(made.folder)


@pytest.mark.parametrize("name", ["master_0000_idx.bin", "slave3_0000_idx.bin", "run.mmwave.json"])
def test_damaged_files_give_only_our_error(record, survives, name):
    made = record(loops=1)
    survives(made.folder / name, lambda: describe(made.folder))


def test_finding_captures_in_a_tree(record, tmp_path):
    for name in ("b/radar", "a", ".trash/c"):
        record(name, frames=1)
    (tmp_path / "a" / "output").mkdir()
    (tmp_path / "run/cascade/adc_samples/data").mkdir(parents=True)
    for name in ("a/output/frame_1.bin", "run/cascade/adc_samples/data/frame_0.bin", "x.npy", "x.toml", "scan.npy"):
        (tmp_path / name).touch()
    found = [path.relative_to(tmp_path).as_posix() for path in find_captures(tmp_path)]
    assert found == ["x.npy", "a", "b/radar", "run"]


def test_real_samples_and_index(scene, real):
    frame = open_capture(scene("clean_a")).frame(1)
    assert_allclose(frame.samples[11 * 16, :3], np.array([55724 + 6535j, 39756 - 8720j, 60932 - 19626j]) / 64, atol=1)
    with pytest.warns(RadarSafeWarning, match="another recording's"), pytest.raises(RadarSafeError, match="missing"):
        open_capture(real / "studio")
