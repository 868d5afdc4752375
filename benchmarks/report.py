"""How long the counties' report takes to write, to open in Chromium, and to follow its slider."""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import psutil
from playwright.sync_api import Browser, sync_playwright

from benchmarks.reporting import conclude, print_table
from benchmarks.sets import network_file

TARGET_SECONDS, RUNS = 3.0, 5
# With no GPU, as on a server, and with no calls to the browser's maker.
FLAGS = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
_PAINTED = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def cpu_seconds() -> float:
    """Of this process's descendants, which are the browser and its driver."""
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


def visit(browser: Browser, page: Path) -> tuple[float, float, float]:
    """Seconds until the map and the charts are drawn, by the clock and of CPU, and for a step."""
    with browser.new_page(viewport={"width": 1280, "height": 900}) as tab:
        start, spent = time.perf_counter(), cpu_seconds()
        tab.goto(page.as_uri())
        for drawn in ("canvas[width]", "#site path.band"):
            tab.locator(drawn).first.wait_for(state="attached")
        tab.evaluate(_PAINTED)
        opened, spent = time.perf_counter() - start, cpu_seconds() - spent
        tab.get_by_role("slider").focus()
        start = time.perf_counter()
        for _ in range(10):
            tab.keyboard.press("ArrowLeft")
            tab.evaluate(_PAINTED)
        return opened, spent, (time.perf_counter() - start) / 10


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--network", type=Path, help="by default, the counties")
    parser.add_argument("--estimates", type=Path, help="from an earlier replay, to spare this one")
    parser.add_argument("--alerts", type=Path, help="from the same replay")
    given = parser.parse_args()
    network = given.network or network_file("counties")
    chromium = shutil.which("chromium") or sys.exit("chromium is not on the PATH")
    fieldwatch = [sys.executable, "-m", "consumer"]
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        estimates, alerts, page = given.estimates, given.alerts, Path(scratch, "report.html")
        if estimates is None:
            estimates, alerts = Path(scratch, "estimates.jsonl"), Path(scratch, "alerts.jsonl")
            replay = ["replay", network, network.with_name("readings.csv")]
            with estimates.open("wb") as file:
                subprocess.run([*fieldwatch, *replay, "--alerts", alerts], stdout=file, check=True)
        report = ["report", network, estimates, "-o", page]
        start = time.perf_counter()
        subprocess.run(
            [*fieldwatch, *report, *(["--alerts", alerts] if alerts else [])], check=True
        )
        written = time.perf_counter() - start
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS)
        opened, cpu, step = map(
            median, zip(*(visit(browser, page) for _ in range(RUNS)), strict=True)
        )
        size = page.stat().st_size / 1e6
    print_table(
        f"The report, in Chromium {browser.version}: medians of {RUNS} visits",
        ["size", "written in", "opens in", "CPU to open", "a step of the slider"],
        [
            [
                f"{size:.1f} MB",
                f"{written:.0f} s",
                f"{opened:.1f} s",
                f"{cpu:.1f} s",
                f"{step:.2f} s",
            ]
        ],
    )
    conclude([f"opening within {TARGET_SECONDS:g} s"] * (opened > TARGET_SECONDS))


if __name__ == "__main__":
    main()
