import numpy as np
import pytest

from radar_safe import RadarSafeWarning, read_scans
from tests.lidar.spinning import START_S, azimuth_deg, packets, true_time_s

pytestmark = pytest.mark.filterwarnings("error")


def scans_of(tmp_path, records):
    records.tofile(tmp_path / "a.bin")
    return list(read_scans(tmp_path / "a.bin"))


@pytest.mark.parametrize(
    ("rpm", "view_deg", "start_deg"),
    [(600, 360, 180), (600, 360, 10), (300, 80, 35), (600, 120, 180), (1200, 140, 0), (600, 280, 0), (600, 340, 0)],
)
def test_any_view_gives_points_at_their_places_and_times(tmp_path, rpm, view_deg, start_deg):
    records = packets(4.5, rpm, view_deg, start_deg)
    scans = scans_of(tmp_path, records)
    assert sum(len(scan.points_m) for scan in scans) == 384 * len(records) and sum(s.whole for s in scans) in (3, 4)
    for scan in scans:
        time_s = true_time_s(scan.points_m) - START_S
        np.testing.assert_allclose(scan.point_time_s, time_s, atol=1e-3)
        off_deg = (azimuth_deg(scan.points_m) + start_deg + 6 * rpm * time_s + 180) % 360 - 180
        assert np.abs(off_deg).max() < rpm / 400 and np.abs(azimuth_deg(scan.points_m)).max() < view_deg / 2 + 1
        if scan.whole:
            assert np.cos(np.radians(start_deg + 6 * rpm * scan.time_s)) > np.cos(np.radians(3))  # the beams are ahead
            assert scan.start_s == pytest.approx(time_s.min(), abs=1e-3)


@pytest.mark.parametrize("view_deg", [360, 80])
def test_a_damaged_block_header_never_passes_in_silence(tmp_path, view_deg):
    clean, rng = packets(2.2, view_deg=view_deg), np.random.default_rng(view_deg)
    for packet, block in [(0, 0), (-1, 0), *((rng.integers(len(clean) - 1), block) for block in range(12))]:
        records = clean.copy()
        blocks = records["blocks"][packet]
        blocks["azimuth"][block] = (int(blocks["azimuth"][block]) + rng.choice([32, 256, 9000, 35000])) % 36000
        with pytest.warns(RadarSafeWarning) as warned:
            scans = scans_of(tmp_path, records)
        assert "damaged packets" in str(warned[0].message)
        assert sum(len(scan.points_m) for scan in scans) == 384 * (len(clean) - 1)


@pytest.mark.parametrize(("turns", "view_deg", "lost"), [(3, 360, 30), (3, 360, 76), (3, 80, 25), (1.01, 360, 30)])
def test_one_lost_packet_is_named(tmp_path, turns, view_deg, lost):
    with pytest.warns(RadarSafeWarning, match="packets were lost"):
        scans_of(tmp_path, np.delete(packets(turns, view_deg=view_deg), lost))


def test_real_narrow_view_stays_within_its_view(shared):
    with pytest.warns(RadarSafeWarning, match="cut short"):
        scans = list(read_scans(shared / "data/lidar/formats/narrow_view.pcap"))
    assert 40 < max(np.abs(azimuth_deg(scan.points_m)).max() for scan in scans) < 41.2
