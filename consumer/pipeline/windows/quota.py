"""Limits that one site cannot use up at the others' cost."""

from collections.abc import Mapping
from heapq import nlargest
from typing import Generic, TypeVar

Site = TypeVar("Site")


class Quota(Generic[Site]):
    """A site is refused when the limit is reached even without the greediest other site's share.

    So the total stays within twice the limit. Make one when the limit is first reached.
    """

    def __init__(self, shares: Mapping[Site, int]) -> None:
        self._shares = shares
        self._greediest = nlargest(2, shares, key=shares.__getitem__)

    def used(self, total: int, site: Site) -> int:
        """How much of `total` counts against `site`."""
        others = (self._shares[other] for other in self._greediest if other != site)
        return total - max(others, default=0)
