import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from radar_safe import RadarSafeError, RadarSafeWarning, read_scans
from radar_safe.simulation.placing import place_people
from radar_safe.simulation.room import Room
from radar_safe.simulation.vlp16 import DEFAULT_EXTRINSICS, sweep, write_pcap


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    """A folder with three turns of `people.pcap` and `empty.pcap`, and the people, who are all in sight."""
    folder, room = tmp_path_factory.mktemp("scene"), Room.random(1)
    lidar_m = DEFAULT_EXTRINSICS.to_radar(np.zeros((1, 3)))[:, :2]
    people = place_people(room, 3, np.random.default_rng(4), seen_from_m=lidar_m)
    turn = sweep(room, people)
    assert turn.torso_share.min() >= 0.5
    write_pcap(folder / "people.pcap", turn, turns=3, start_s=3599.9)
    write_pcap(folder / "empty.pcap", sweep(room), turns=3, seed=1)
    return folder, people


@pytest.fixture(scope="session")
def cloud(scene):
    """Some 300 points, exact in float32."""
    return next(read_scans(scene[0] / "people.pcap")).points_m[::97].astype("f4").astype(float)


@pytest.fixture
def survives_damage():
    """Check that a scan file, cut and with bytes altered, gives finite points or our own error."""

    def check(path, examples=40):
        whole = path.read_bytes()
        place = st.one_of(st.integers(0, min(len(whole), 300) - 1), st.integers(0, len(whole) - 1))

        @settings(max_examples=examples)
        @given(st.lists(st.tuples(place, st.integers(0, 255)), max_size=4), st.one_of(st.none(), place))
        def run(changes, cut):
            damaged = bytearray(whole)
            for at, value in changes:
                damaged[at] = value
            path.write_bytes(damaged[:cut])
            with warnings.catch_warnings(action="ignore", category=RadarSafeWarning):
                try:
                    scans = list(read_scans(path))
                except RadarSafeError as error:
                    assert path.name in str(error)
                else:
                    assert scans and all(len(scan.points_m) and np.isfinite(scan.points_m).all() for scan in scans)

        run()

    return check
