"""A simulated walker, from the devices' files to a dataset."""

import re
from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

from radar_safe import RadarSafeError, build_dataset, open_capture, open_dataset, range_capture, save_extrinsics
from radar_safe.ranging.rows import frame_rows
from radar_safe.ranging.source import FrameSource
from radar_safe.simulation.body import Person, Walk
from radar_safe.simulation.scenario import CALENDAR_S, write_scenario
from radar_safe.simulation.vlp16 import write_pcap
from tools.scenes import empty_scene

LEAD_S = 0.73  # the LiDAR starts this much earlier
TURN_M = 0.3


def place_m(time_s):
    """A catenary at 1.1 m/s: toward the radar, round at 2 s, and back."""
    along = 1.1 * (time_s - 2) / TURN_M
    return np.array([2.7, 0]) + TURN_M * np.column_stack([np.hypot(1, along), np.arcsinh(along)])


def heading_rad(time_s):
    return np.arctan2(TURN_M, 1.1 * (time_s - 2))


@pytest.fixture(scope="module")
def walk(tmp_path_factory):
    folder, site = tmp_path_factory.mktemp("walk"), empty_scene("lab", 2)
    site = replace(site, waveform=replace(site.waveform, loops=8, frame_period_s=0.2))
    site = replace(site, room=replace(site.room, furniture=()))
    walker = Person(*place_m(np.zeros(1))[0], site.room.floor_z_m, walk=Walk(place_m, heading_rad, 1.1, 4.0))
    scene = replace(site, people=(walker,))
    write_scenario(folder / "walk", scene, 13, radar_start_s=LEAD_S, turns=35)
    write_pcap(folder / "empty.pcap", site.sweep(), turns=2)
    save_extrinsics(site.extrinsics, folder / "extrinsics.toml")
    return folder


def test_the_offset_is_found_and_labels_have_the_walkers_range_and_velocity_in_each_frame(cli, walk, tmp_path):
    result = cli("dataset", walk, "--out", tmp_path / "d.h5", "--moving", "--frames", "9:12", "--clock-offset", "auto")
    assert result.status == 0 and re.search(r"clock offset \S+ s \+/- 0\.0", result.out)
    (scenario,) = open_dataset(tmp_path / "d.h5")
    assert scenario.clock_offset_s == pytest.approx(CALENDAR_S + LEAD_S, abs=0.03)
    printed_s = re.search(r"(\S+)\s+s\s+before\s+the\s+radar\s+\(--clock-offset\s+start\+\1\)", result.out)[1]
    assert float(printed_s) == pytest.approx(LEAD_S, abs=0.03)
    labels, truth = (
        np.concatenate([scenario.labels(row) for row in range(3)]),
        pd.read_csv(walk / "walk/truth.csv")[9:12],
    )
    assert labels["range_m"] == pytest.approx(truth["range_m"], abs=0.05)
    assert labels["velocity_m_per_s"] == pytest.approx(truth["velocity_m_per_s"], abs=0.15)
    assert labels["speed_m_per_s"] == pytest.approx(1.1, abs=0.2)

    stored = scenario.source().doppler(scenario.source_index(1))
    direct = FrameSource.of_capture(open_capture(walk / "walk/radar")).doppler(10)
    assert scenario.moving and len(direct.bins) and stored.still.waveform == direct.still.waveform
    assert np.array_equal(stored.still.samples, direct.still.samples)
    for field in fields(direct)[1:]:
        assert np.array_equal(getattr(stored, field.name), getattr(direct, field.name)), field.name

    options = replace(scenario.range_options(), method="fft-cfar", moving=True)
    rows = range_capture(walk / "walk/radar", method="fft-cfar", moving=True, frames=10)
    pd.testing.assert_frame_equal(frame_rows(scenario.source(), scenario.source_index(1), options), rows)


@pytest.mark.parametrize("options", [{"moving": True}, {"clock_offset_s": "auto"}])
def test_too_few_loops_are_refused(sample, tmp_path, options):
    with pytest.raises(RadarSafeError, match=r"too few for a Doppler FFT.* build the dataset without"):
        build_dataset(sample, tmp_path / "d.h5", **options)
