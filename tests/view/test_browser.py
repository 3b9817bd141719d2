"""The page in headless Chromium, used with the mouse and the keys. Every test fails on an error or a request."""

import re
import shutil
from urllib.parse import quote

import numpy as np
import pandas as pd
import pytest

from radar_safe import open_capture, open_dataset, write_view
from radar_safe.simulation.capture_writer import write_capture

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PIXEL = """([id, across, up]) => {
  const plot = document.getElementById(id), box = plot.getBoundingClientRect(), {xaxis, yaxis} = plot._fullLayout;
  return [box.left + xaxis._offset + xaxis.l2p(across), box.top + yaxis._offset + yaxis.l2p(up)];
}"""
IS_PAINTED = """([x, y]) => {
  const canvas = document.getElementById("rows"), box = canvas.getBoundingClientRect();
  return canvas.getContext("2d").getImageData(x - box.left, y - box.top, 1, 1).data[3] > 0;
}"""
TRACE = "([id, name]) => document.getElementById(id).data.find((trace) => trace.name === name)"

pytestmark = [
    pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on the PATH"),
    pytest.mark.filterwarnings("ignore::radar_safe.RadarSafeWarning"),
]


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[*OFFLINE, "--disable-gpu", "--no-first-run"])


@pytest.fixture
def page(browser):
    page, faults = browser.new_page(viewport={"width": 1300, "height": 800}), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("request", lambda request: request.url.startswith(("file:", "data:", "blob:")) or faults.append(request))
    yield page
    page.close()
    assert faults == []


def pixel(page, x_m, y_m):
    return page.evaluate(PIXEL, ["top", y_m, x_m])


def marks(page, name):
    """`(mark, xy)` in the top view."""
    trace = page.evaluate(TRACE, ["top", name]) or {"x": [], "y": []}
    return np.column_stack([trace["y"], trace["x"]])


def positions_m(scenario, row):
    return np.column_stack([scenario.labels(row)[name] for name in ("x_m", "y_m")])


def warns_on_leaving(page):
    return not page.evaluate("dispatchEvent(new Event('beforeunload', {cancelable: true}))")


def test_a_capture_is_stepped_through_and_shows_a_rows_values(page, walk, tmp_path):
    out = write_view(
        walk / "radar", tmp_path / "a.html", calibration=walk / "board.json", moving=True, method="fft-cfar"
    )
    page.goto(out.as_uri())
    position = page.locator("#position")
    assert position.text_content() == "Frame 1 at 0.10 s"
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowRight")
    page.keyboard.press("ArrowLeft")
    assert position.text_content() == "Frame 2 at 0.20 s"
    np.testing.assert_allclose(marks(page, "Echoes"), [[3.08, 1.12], [5.2, -3]], atol=0.05)
    assert pixel(page, 3, 1)[0] < pixel(page, 3, 0)[0] and pixel(page, 3, 0)[1] < pixel(page, 0, 0)[1]
    box = page.locator("#top image").bounding_box()
    assert [box["x"] + box["width"] / 2, box["y"] + box["height"]] == pytest.approx(pixel(page, 0, 0), abs=1.5)

    page.mouse.move(*pixel(page, 3.08, 1.12))
    shown = re.search(r"velocity_m_per_s: ([\d.]+)", page.locator("#top .hovertext").text_content())
    assert float(shown[1]) == pytest.approx(1.4, abs=0.02)
    page.mouse.click(*page.evaluate(PIXEL, ["history", 0.41, 2]))
    assert position.text_content() == "Frame 4 at 0.40 s"
    cursor = page.locator("#cursor").bounding_box()
    assert cursor["x"] == pytest.approx(page.evaluate(PIXEL, ["history", 0.4, 2])[0], abs=2)
    for time_s, range_m, painted in ((0.2, 3.28, True), (0.2, 4.5, False)):
        assert page.evaluate(IS_PAINTED, page.evaluate(PIXEL, ["history", time_s, range_m])) == painted
    page.locator("#slider").fill("2")
    assert position.text_content() == "Frame 3 at 0.30 s"
    page.click("#play")
    page.get_by_text("Frame 5 at 0.50 s").wait_for()
    assert page.locator("#play").text_content() == "Play"
    assert page.locator("#doppler image").count() == 1


def test_a_rejected_body_shows_its_reason(page, walk, tmp_path):
    (room := tmp_path / "room.csv").write_text("x_m,y_m\n-1,-4\n4,-4\n4,4\n-1,4\n")  # the post is behind a wall
    options = {"people": True, "moving": True, "calibration": walk / "board.json", "room": room, "frames": 2}
    write_capture(tmp_path / "nothing", open_capture(walk / "radar").waveform, [np.zeros((8, 192, 128))], 10.0, seed=2)
    out = write_view(walk / "radar", tmp_path / "a.html", background=tmp_path / "nothing", method="fft-cfar", **options)
    page.goto(out.as_uri())
    np.testing.assert_allclose(marks(page, "Rejected"), [[5.2, -3]], atol=0.1)
    page.mouse.move(*page.evaluate(PIXEL, ["profile", 6, page.evaluate(TRACE, ["profile", "Rejected"])["y"][0]]))
    assert re.search(r"reason: \w", page.locator("#profile .hovertext").text_content())


def test_labels_are_edited_saved_and_built_into_the_dataset(page, campaign, names, tmp_path, cli):
    before = open_dataset(campaign / "dataset.h5").scenarios
    near_m, middle_m, far_m = positions_m(before[1], 0)
    page.goto(write_view(campaign / "dataset.h5", tmp_path / "a.html", method="fft-cfar").as_uri())
    assert page.locator("nav b").all_text_contents() == [names[1], names[0]] and page.locator("img").count() == 0
    assert "3 labelled of 4" in page.locator("nav button").first.text_content()
    assert not warns_on_leaving(page)

    assert len(marks(page, "The radar's rows")) == 0
    page.check("#radar")
    np.testing.assert_allclose(marks(page, "The radar's rows"), [near_m, middle_m, far_m], atol=0.2)
    page.uncheck("#radar")
    page.mouse.move(*pixel(page, *middle_m))
    page.get_by_text(f"The label at {before[1].labels(0)['range_m'][1]:.2f} m").wait_for()
    assert 0.8 < page.evaluate("document.getElementById('front').data[0].y[0]") < 1.5  # a torso over the floor

    whole_m = page.evaluate("document.getElementById('top').layout.yaxis.range")
    page.click("#top [data-title='Zoom out']")  # clicks must still land, and edits must keep the zoom
    added_m, moved_m = [9.0, 1.5], middle_m + np.array([0.5, -0.5])
    for key, *places_m in (("r", near_m), ("a", added_m), ("a", added_m), ("m", middle_m, moved_m), ("c", far_m)):
        page.keyboard.press(key)
        for place_m in places_m:
            page.mouse.click(*pixel(page, *place_m))
    page.get_by_role("button", name="Remove").first.click()
    page.click("#undo")
    assert np.ptp(page.evaluate("document.getElementById('top').layout.yaxis.range")) > 1.5 * np.ptp(whole_m)
    shown_m = marks(page, "Labels")
    np.testing.assert_allclose(shown_m, [moved_m, far_m, added_m], atol=0.08)
    shown_ranges_m = [float(text.split()[0]) for text in page.locator("#labels b").all_text_contents()]
    page.keyboard.press("ArrowRight")
    np.testing.assert_allclose(marks(page, "Labels"), positions_m(before[1], 1), atol=1e-3)
    page.keyboard.press("ArrowDown")
    page.check("#every")
    page.get_by_role("button", name="Remove").last.click()
    assert warns_on_leaving(page)
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(saved := tmp_path / "corrections.csv")
    assert not warns_on_leaving(page)
    assert pd.read_csv(saved)["scenario"].tolist() == [f"'{names[1]}"] * 4 + [names[0]] * 2

    result = cli(
        "dataset", campaign / "list.csv", "--frames", "4:6", "--corrections", saved, "--out", tmp_path / "b.h5"
    )
    assert result.status == 0 and "nothing" not in result.err
    after = open_dataset(tmp_path / "b.h5").scenarios
    np.testing.assert_allclose(positions_m(after[1], 0), shown_m, atol=1e-3)
    np.testing.assert_allclose(after[1].labels(0)["range_m"], shown_ranges_m, atol=0.006)
    np.testing.assert_allclose(positions_m(after[1], 1), positions_m(before[1], 1))
    assert [len(after[0].labels(row)) for row in (0, 1)] == [2, 2]
    assert [(each.corrected_labels, each.confirmed_labels) for each in after] == [(2, 0), (3, 1)]

    # A second round starts from the first one's corrections, and the address chooses a scenario.
    page.goto(f"{write_view(tmp_path / 'b.h5', tmp_path / 'b.html', method='fft-cfar').as_uri()}#{quote(names[1])}")
    assert page.locator("nav [aria-current=true] b").text_content() == names[1]
    with page.expect_download() as download:
        page.keyboard.press("Control+s")
    again = pd.read_csv(download.value.path())
    pd.testing.assert_frame_equal(
        *(each.sort_values(list(each), ignore_index=True) for each in (again, pd.read_csv(saved)))
    )


def test_a_dataset_without_scans_is_shown_but_cannot_be_edited(page, request, tmp_path):
    old = request.config.rootpath / "tests/dataset/samples/dataset_v2.h5"
    page.goto(write_view(old, tmp_path / "a.html", method="fft-cfar").as_uri())
    assert "No scan is stored" in page.locator("#hint").text_content()
    assert page.locator("#profile").is_visible() and not page.locator("#save").is_visible()
    np.testing.assert_allclose(marks(page, "Labels"), [[4, 0], [7, 0]], atol=0.01)
