"""`init` and the windows of `replay`, in this process and with no filter."""

from functools import cached_property

from consumer.ingest.draft import draft
from consumer.ingest.files import LeftOut, in_time_order, read_readings
from consumer.ingest.network import load_network
from consumer.pipeline.replay import closed_periods
from consumer.pipeline.windows.calendar import Calendar
from schemas.messages.reading import Reading


class Drafted:
    """The network that `init` writes into `folder` for some files, and what it makes of them."""

    def __init__(self, folder, files, *overrides, trials=False):
        self.draft = draft(folder / "network.toml", files, overrides, trials=trials)
        (folder / "network.toml").write_text(self.draft.text)
        if self.draft.sites_text:
            self.draft.sites_path.write_text(self.draft.sites_text)
        self.network = load_network(folder / "network.toml")
        self.settings, self.said = self.network.settings, "\n".join(self.draft.account)
        self._calendar, self.left_out = Calendar(self.settings.window), LeftOut()

    def read(self, files=None):
        """Each reading's site, local time to the minute, and value."""
        results = read_readings(files or self.draft.readings, self.network)
        return [
            (self.network.sites.name_of(each), self._calendar.spell(each.time)[:16], each.value)
            for _, each in results
            if isinstance(each, Reading)
        ]

    @cached_property
    def sums(self):
        """By each period's first day, the sites' sums."""
        rows = in_time_order(read_readings(self.draft.readings, self.network))
        return {
            self._calendar.spell(self._calendar.start(period.number))[:10]: period.y.tolist()
            for period in closed_periods(self.network, rows, self.left_out)
        }
