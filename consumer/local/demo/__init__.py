"""The demo: a simulated radiation network through the whole service, beside the truth."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner

from consumer.ingest.files import read_readings
from consumer.ingest.network import load_network
from consumer.local.demo.feeds import in_process, through_service
from consumer.local.demo.screen import Screen
from consumer.local.demo.story import write_demo_network
from consumer.local.stack import Stack, StackUnavailable, local_stack
from consumer.pipeline.estimation.estimator import Message
from consumer.view.report import report_page
from schemas.errors import UserError
from schemas.messages.codec import encode
from schemas.messages.reading import Reading

# The least time that a day stays on a terminal; the filter itself can be faster than the eye.
_SECONDS_A_DAY, _SECONDS_FOR_NEWS = 0.2, 2.0
_DAYS_A_LINE = 10
_UNIT = "simulated counts per sample"
_MARK = ".fieldwatch-demo"


def run_demo(folder: Path | None, *, days: int, seed: int, servers: bool) -> None:
    """Run the demo, and leave its network, readings and results in `folder`."""
    console = Console(highlight=False)
    folder = _claim(folder)
    truth = write_demo_network(folder, days=days, seed=seed)
    network = load_network(folder / "network.toml")
    rows = read_readings(folder / "readings.csv", network)
    readings = [item for _, item in rows if isinstance(item, Reading)]
    console.print(
        f"[bold]fieldwatch demo[/]: {len(network.sites.ids)} simulated radiation monitors, "
        f"sampled unevenly for {days} days"
    )

    screen = Screen(network, truth)
    with ExitStack() as cleanup:
        if stack := _start_stack(console, cleanup, servers):
            _say(console, f"Readings → Kafka ({stack.kafka}) → fieldwatch run → Kafka → here")
            messages = through_service(network, readings, stack)
        else:
            messages = in_process(network, readings)
        show = _animate if console.is_interactive else _list
        show(console, screen, cleanup.enter_context(closing(messages)))

    for name in ("estimates", "revisions", "provisional", "alerts", "maps"):
        lines = (encode(message) + b"\n" for message in getattr(screen, name))
        (folder / f"{name}.jsonl").write_bytes(b"".join(lines))
    _say(console, f"The network file, its readings and the results are in {folder}{os.sep}")
    report = folder.resolve() / "report.html"
    estimates = [*screen.estimates, *screen.revisions]
    report.write_bytes(report_page(network, estimates, screen.alerts, screen.maps, unit=_UNIT))
    _say(console, f"Open the report in a browser: {report}")


def _claim(wanted: Path | None) -> Path:
    """A folder that is empty or an earlier demo's, since a user's own files have the same names."""
    folder = wanted or Path("fieldwatch-demo")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _MARK).exists() and any(folder.iterdir()):
            raise UserError(f"{folder} holds other files; name an empty folder with --folder")
        (folder / _MARK).touch()
    except OSError as error:
        if wanted is None:
            return Path(tempfile.mkdtemp(prefix="fieldwatch-demo-"))
        raise UserError(f"{folder}: {error.strerror}; choose another with --folder") from None
    return folder


def _say(console: Console, text: str) -> None:
    console.print(text, markup=False, soft_wrap=True)


def _start_stack(console: Console, cleanup: ExitStack, wanted: bool) -> Stack | None:
    why = "as asked" if os.name == "posix" else "since the service does not run on Windows"
    if wanted and os.name == "posix":
        try:
            with console.status(""):
                return cleanup.enter_context(local_stack(lambda text: _say(console, text)))
        except StackUnavailable as reason:
            why = f"since {reason}"
    _say(console, f"Running the same pipeline in process, with no Kafka or Redis, {why}.")
    return None


def _animate(console: Console, screen: Screen, messages: Iterator[Message]) -> None:
    waiting = Spinner("dots", "Starting the filter")
    due, told = 0.0, 0
    with Live(waiting, console=console, refresh_per_second=4) as live:
        for message in messages:
            if screen.take(message):
                time.sleep(max(0.0, due - time.monotonic()))
                live.update(screen.frame(), refresh=True)
                has_news = any(news.kind != "alert" for news in screen.news[told:])
                due = time.monotonic() + (_SECONDS_FOR_NEWS if has_news else _SECONDS_A_DAY)
                told = len(screen.news)


def _list(console: Console, screen: Screen, messages: Iterator[Message]) -> None:
    for message in messages:
        told = len(screen.news)
        if screen.take(message) and len(screen.estimates) % _DAYS_A_LINE == 0:
            _say(console, screen.line())
        for news in screen.news[told:]:
            _say(console, news.line().plain)
    console.print("", screen.frame())
