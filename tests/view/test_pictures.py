"""The one top view, and the pictures of `range` that use it."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from radar_safe import open_capture
from radar_safe.lidar.extrinsics import Extrinsics
from radar_safe.lidar.plot import plot_labels
from radar_safe.lidar.scan import Scan
from radar_safe.ranging import plots
from radar_safe.ranging.maps import FrameMaps
from radar_safe.ranging.options import RangeOptions
from radar_safe.support.top_view import TopView, finish_figure


def lines_of(axes):
    return {line.get_label(): line.get_xydata() for line in axes.lines}


def test_ahead_is_up_the_left_is_left_and_the_far_wall_shows():
    view = TopView(Figure().subplots())
    view.rows(pd.DataFrame({"range_m": [4.0, 5.0], "azimuth_deg": [30.0, np.nan]}), label="People", color="red")
    view.walls(np.array([[[12, -2], [12, 9]]]))
    view.finish()
    lines, to_pixels = lines_of(view.axes), view.axes.transData.transform
    assert lines["People"][0] == pytest.approx([2, np.sqrt(12)])
    assert np.sign(to_pixels(lines["People"]) - to_pixels(lines["Radar"])).tolist() == [[-1, 1]]
    assert np.hypot(*lines["People, azimuth unknown"][:-1].T) == pytest.approx(5)
    assert view.axes.bbox.count_contains(to_pixels(lines["Walls"][:2])) == 2


def test_captions_of_a_crowd_do_not_overlap():
    figure, random = Figure(layout="constrained"), np.random.default_rng(0)
    view = TopView(figure.subplots())
    crowd = pd.DataFrame({"range_m": random.uniform(8, 9, 6), "azimuth_deg": random.uniform(-5, 5, 6)})
    view.rows(crowd, ["8.50 m"] * 6, label="People", color="red")
    view.finish()
    finish_figure(figure, "$_^$")
    figure.draw_without_rendering()
    boxes = [Text.get_window_extent(text) for text in view.axes.texts]
    assert len(boxes) == 6 and not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_the_lidars_picture_has_the_same_view_and_names_its_scenario(monkeypatch):
    figures, pose = [], Extrinsics(position_m=(1, 0, 0), yaw_deg=40, field_of_view_deg=40)
    monkeypatch.setattr("radar_safe.lidar.plot.save_picture", lambda figure, _: figures.append(figure))
    labels = pd.DataFrame({"scan": ["7"], "x_m": 5, "y_m": 3, "range_m": 5, "confidence": 1})
    plot_labels(Scan(name="7", time_s=0.0, points_m=np.ones((1, 3))), labels, pose, "a.png", "k03/lidar.pcap")
    axes = figures[0].axes[0]
    assert lines_of(axes)["Labels"].tolist() == [[3, 5]] and axes.xaxis_inverted()
    assert [axes.patches[0].get_path().contains_point(place) for place in ((3, 5), (-3, 5), (5, 2))] == [1, 0, 0]
    assert figures[0].get_suptitle().startswith("k03/lidar.pcap, scan 7")


def test_walkers_are_drawn_with_the_walls_and_the_reason_for_a_rejected_body(walk, monkeypatch):
    rejected = pd.DataFrame({"range_m": [6.0], "azimuth_deg": -30.0, "reason": "behind a wall"})
    monkeypatch.setattr(plots, "frame_rows", lambda *_: rejected)
    options = RangeOptions(people=True, moving=True, walls_m=np.array([[[7.0, -2], [7, 2]]]))
    maps = FrameMaps(open_capture(walk / "radar"), 2, options.load(walk / "board.json", None))
    rows = pd.DataFrame({"range_m": [3.28, 5], "azimuth_deg": [20, 0], "velocity_m_per_s": [1.4, -0.01]})
    figure = plots.draw_maps(maps, rows)
    above, doppler = figure.axes[:2]
    assert [text.get_text() for text in above.texts] == ["3.28 m", "5.00 m"]
    assert {"Walls", "Rejected: behind a wall"} <= {
        text.get_text() for text in figure.legends[0].texts
    } and above.get_ylim()[1] > 7
    assert {name: marks.tolist() for name, marks in lines_of(doppler).items()} == {
        "Still": [[5, -0.01]],
        "Receding": [[3.28, 1.4]],
    }
    for axes, expected in ((above, [1.12, 3.08]), (doppler, [3.28, 1.4])):
        mesh = axes.collections[0]
        row, column = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
        assert mesh.get_coordinates()[row : row + 2, column : column + 2].data.mean(axis=(0, 1)) == pytest.approx(
            expected, abs=0.1
        )


@pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning")
def test_a_frame_with_nobody_in_it_is_drawn(walk, tmp_path):
    nobody = pd.DataFrame(columns=["frame", "time_s", "range_m", "azimuth_deg", "track", "seen"])
    capture, options = open_capture(walk / "empty"), RangeOptions(people=True).load(walk / "board.json", walk / "empty")
    plots.plot_frame(capture, 1, nobody, options, tmp_path / "frame.png")
    plots.plot_tracks(capture, nobody, options, tmp_path / "tracks.png")
    assert [path.read_bytes()[:4] for path in tmp_path.glob("*.png")] == [b"\x89PNG"] * 2
