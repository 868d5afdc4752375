"""What is due next. A revision comes first, then a period's looks, and then the period."""

from collections.abc import Collection

from consumer.pipeline.windows.due import Due, Look, Revision
from consumer.pipeline.windows.tumbling import Windows


class Agenda:
    """Holds only what need not outlast a restart: when late readings last came."""

    def __init__(self, windows: Windows) -> None:
        self._windows = windows
        self.is_settled = False
        """Whether late readings have stopped coming, so that a revision need wait no longer."""
        self._amendments, self._amended_at, self._unprompted = -1, 0.0, 0

    def tick(self, now: float, drained: Collection[int]) -> None:
        """Let time pass."""
        windows = self._windows
        if windows.amendments != self._amendments:
            self._amendments, self._amended_at = windows.amendments, now
        # The wait doubles, so that a sensor that is always late causes few revisions in a period.
        waited = now - self._amended_at >= max(windows.watermark.idle, 1.0) * 2**self._unprompted
        self.is_settled = waited and windows.watermark.all_in(drained)

    def due(self) -> Due | None:
        """The next piece of work, which stays due until it is `done`."""
        windows = self._windows
        look = self._look() if windows.looks.cut else None
        if windows.amended is not None and (look or windows.waiting or self.is_settled):
            assert windows.next_period is not None
            return Revision(tuple(map(windows.sums, range(windows.amended, windows.next_period))))
        return Look(windows.sums(*look), look[1]) if look else windows.peek()

    def done(self, due: Due) -> None:
        """What `due` gave has been estimated."""
        windows = self._windows
        if isinstance(due, Revision):
            windows.amended = None
            self._unprompted += 1
        elif isinstance(due, Look):
            windows.looks.taken = due.as_of
            if windows.next_period is None:
                # The look has said which period is step 0.
                windows.next_period = windows.kept_from = due.period.number
        else:
            windows.pop()
            self._unprompted = 0

    def _look(self) -> tuple[int, float] | None:
        """The period and `as_of` of the look that is due. None is before the first reading."""
        windows = self._windows
        number, first_slot = windows.next_period, 0
        if number is None:
            number = min(windows.closed or windows.open, default=None)
            if number is None:
                return None
            first_slot = min(windows.shelf(number)[number].slots, default=0)
        as_of = windows.looks.due(number, first_slot) if windows.is_cut(number) else None
        return None if as_of is None else (number, as_of)
