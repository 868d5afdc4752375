"""With discovery: which sites may have readings counted, so that their number stays bounded."""

from collections import Counter
from collections.abc import Container

from msgspec import Struct

from schemas.messages.reading import Place


class Admitted(Struct, frozen=True, array_like=True, gc=False):
    """An unlisted site's last period with a reading, and the last place that it gave."""

    heard: int
    place: Place | None


class Admissions:
    """A site keeps its seat until it has been silent for `patience` periods.

    The `fixed` ones need none, and `seats` are for the others.
    """

    def __init__(self, fixed: Container[str], seats: int, patience: float) -> None:
        self._fixed, self._seats, self._patience = fixed, seats, patience
        self.sites: dict[str, Admitted] = {}
        self._by_period: Counter[int] = Counter()

    def knows(self, site: str, period: int) -> bool:
        """Whether a site needs no new seat to report in `period`."""
        known = self.sites.get(site)
        return site in self._fixed if known is None else period <= known.heard + self._patience

    def is_full(self, period: int) -> bool:
        """Whether every seat is taken in `period`."""
        if len(self.sites) < self._seats:
            return False
        since = period - self._patience
        return sum(n for heard, n in self._by_period.items() if heard >= since) >= self._seats

    def note(self, site: str, period: int, place: Place | None) -> None:
        """A site has had a reading counted."""
        known = self.sites.get(site)
        if known is not None:
            if period <= known.heard and known.place:
                return
            self._by_period[known.heard] -= 1
            period, place = max(period, known.heard), place or known.place
        elif site in self._fixed:
            return
        self.sites[site] = Admitted(period, place)
        self._by_period[period] += 1

    def forget_before(self, period: int) -> None:
        """No period before this one will be counted or estimated again."""
        since = period - self._patience
        if min(self._by_period, default=since) < since:
            self.sites = {site: known for site, known in self.sites.items() if known.heard >= since}
        self._by_period = Counter({p: n for p, n in self._by_period.items() if n and p >= since})
