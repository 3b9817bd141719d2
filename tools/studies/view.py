"""The size of the viewing page, and how long Chromium takes to open it and to step: docs/results/view.md."""

import argparse
import shutil
import time
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from radar_safe import open_capture, open_dataset, simulate, write_view
from radar_safe.radar.formats.reader import Reader
from tools.studies.tables import print_table

FRAMES, SIMULATED_FRAMES, LOOPS = 1000, 20, 16
OPENINGS, STEPS = 3, 10
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


@dataclass(frozen=True)
class Repeating(Reader):
    """A short capture over and over, in place of 3 GB of files. The page stores every frame on its own."""

    short: Reader

    def stored(self, index: int) -> list[np.ndarray]:
        return self.short.stored(index % SIMULATED_FRAMES)


def write_capture_page(folder: Path, out: Path) -> None:
    """Echoes with no background give the most rows and the fullest maps."""
    simulate(folder, people=[5], frames=SIMULATED_FRAMES, loops=LOOPS, speed_m_per_s=1.1, seed=23)
    short = open_capture(folder / "scenario" / "radar")
    reader = Repeating(short.settings, short.reader)
    long = replace(short, reader=reader, time_s=np.arange(FRAMES) * short.waveform.frame_period_s)
    write_view(long, out, frames="all", calibration=folder / "calibration" / "board.json")


def measure(browser: Browser, path: Path, key: str) -> tuple[float, ...]:
    """Seconds to open the page, on the clock and of the page's process; and that process's seconds for a step."""
    page = browser.new_page(viewport={"width": 1400, "height": 860})
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable")

    def process_s() -> float:
        page.evaluate(PAINTED)
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(each["value"] for each in metrics if each["name"] == "ProcessTime")

    start_s = time.perf_counter()
    page.goto(path.resolve().as_uri(), timeout=0)
    opened_s, clock_s = process_s(), time.perf_counter() - start_s
    for _ in range(STEPS):
        page.keyboard.press(key)
        stepped_s = process_s()
    page.close()
    return clock_s, opened_s, (stepped_s - opened_s) / STEPS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("dataset", type=Path)
    parser.add_argument("folder", type=Path, help="for the pages; those that are already there are only measured")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    capture, dataset = given.folder / "capture.html", given.folder / "dataset.html"
    if not capture.exists():
        write_capture_page(given.folder / "walkers", capture)
    if not dataset.exists():
        write_view(given.dataset, dataset)
    pages = {
        f"{FRAMES:,} frames": (capture, "ArrowRight"),
        f"{len(open_dataset(given.dataset))} scenarios": (dataset, "ArrowDown"),
    }
    rows = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=[*OFFLINE, "--disable-gpu"])
        for name, (path, key) in pages.items():
            runs = [measure(browser, path, key) for _ in range(OPENINGS)]
            times_s = (f"{median(each):.2f} s" for each in zip(*runs, strict=True))
            rows.append([name, f"{path.stat().st_size / 1e6:.1f} MB", *times_s])
    print_table(["Page", "Size", "Opening, clock", "Opening, processor", "A step, processor"], rows)


if __name__ == "__main__":
    main()
