"""The whole pipeline over a file's rows, with no servers."""

from collections.abc import Iterable, Iterator

from consumer.ingest.left_out import LeftOut
from consumer.pipeline.estimation.estimator import Estimator, Output
from consumer.pipeline.windows.due import ClosedPeriod, Due, Look
from consumer.pipeline.windows.intake import Intake
from consumer.pipeline.windows.records import Source
from consumer.pipeline.windows.strays import without_strays
from schemas.messages.reading import Decoded, Reading, Rejection
from schemas.network import Network

Rows = Iterable[tuple[int, Decoded]]
"""A file's rows, each with its line."""

# Asking what is due costs as much as counting a reading, and among sorted ones it can wait.
_DRAIN_EVERY = 100


def replay(
    network: Network, rows: Rows, left_out: LeftOut, as_arrived: bool = False, looks: bool = True
) -> Iterator[Output]:
    """All that the service would publish, the last period included.

    `rows` are in time order, unless `as_arrived`: then a reading can be late. Without `looks`
    there are no provisional estimates and no early alerts, and all else is the same.
    """
    estimator = Estimator(network)
    memory = estimator.start()
    for due in _work(network, rows, left_out, as_arrived):
        if looks or not isinstance(due, Look):
            memory, outputs = estimator.advance(memory, due)
            yield from outputs


def closed_periods(network: Network, rows: Rows, left_out: LeftOut) -> Iterator[ClosedPeriod]:
    """The sums of each period, from the first reading's to the last one's. `rows` are in order."""
    work = _work(network, rows, left_out, as_arrived=False)
    return (due for due in work if isinstance(due, ClosedPeriod))


def _work(network: Network, rows: Rows, left_out: LeftOut, as_arrived: bool) -> Iterator[Due]:
    if as_arrived:
        intake, every = Intake(network, paced=True), 1
    else:
        intake, every, rows = (
            Intake(network, grace=0.0),
            _DRAIN_EVERY,
            without_strays(network, rows),
        )
    intake.track([0], now=0.0)
    for number, (line, item) in enumerate(rows):
        if isinstance(item, Reading):
            intake.take(item, Source(0, line, 0, None, None), now=0.0)
        else:
            left_out.add(line, item)
        if number % every == 0:
            yield from _drain(intake, left_out)
    intake.finish()
    yield from _drain(intake, left_out)


def _drain(intake: Intake, left_out: LeftOut) -> Iterator[Due]:
    while (due := intake.due()) is not None:
        intake.done(due)
        yield due
    for rejected in intake.take_rejected():
        left_out.add(rejected.origin.offset, Rejection(rejected.reason, rejected.detail))
