"""The whole pipeline over a file's rows, with no servers."""

from collections.abc import Iterable, Iterator

from consumer.ingest.left_out import LeftOut
from consumer.pipeline.estimation.estimator import Estimator, Output
from consumer.pipeline.windows.aggregate import ClosedPeriod
from consumer.pipeline.windows.intake import Intake
from consumer.pipeline.windows.records import Source
from consumer.pipeline.windows.strays import without_strays
from schemas.messages.reading import Decoded, Reading, Rejection
from schemas.network import Network

# Looking for a closed period costs as much as counting a reading.
_DRAIN_EVERY = 100


def replay(
    network: Network, rows: Iterable[tuple[int, Decoded]], left_out: LeftOut
) -> Iterator[Output]:
    """Every period's output, the last included. `rows` are numbered by line, and in time order."""
    estimator = Estimator(network)
    memory = estimator.start()
    for period in closed_periods(network, rows, left_out):
        memory, output = estimator.step(memory, period)
        yield output


def closed_periods(
    network: Network, rows: Iterable[tuple[int, Decoded]], left_out: LeftOut
) -> Iterator[ClosedPeriod]:
    """The sums of each period, from the first reading's to the last one's."""
    intake = Intake(network, grace=0.0)
    intake.track([0], now=0.0)
    for number, (line, item) in enumerate(without_strays(network, rows)):
        if isinstance(item, Reading):
            intake.take(item, Source(0, line, 0, None, None), now=0.0)
        else:
            left_out.add(line, item)
        if number % _DRAIN_EVERY == 0:
            yield from _drain(intake, left_out)
    intake.finish()
    yield from _drain(intake, left_out)


def _drain(intake: Intake, left_out: LeftOut) -> Iterator[ClosedPeriod]:
    for rejected in intake.take_rejected():
        left_out.add(rejected.origin.offset, Rejection(rejected.reason, rejected.detail))
    while period := intake.peek():
        intake.pop()
        yield period
