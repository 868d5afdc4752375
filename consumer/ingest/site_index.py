"""From a site as a message names it to its row in the sites file."""

import re
import unicodedata
from collections.abc import Iterable

from schemas.limits import ID_CHARACTERS
from schemas.messages.reading import Reason, Rejection, Skipped
from schemas.network import Network
from schemas.wording import shown, tidied

_WHOLE_NUMBER = re.compile(r"0*([0-9]+?)(?:[.,]0+)?")
# The two ways to stop a spreadsheet from taking an id for a number.
_KEPT_AS_TEXT = re.compile(r'="(.+)"|\'(.+)')


def loosely(site: str) -> str:
    """What is left of an id when letter case and leading zeros are lost."""
    site = unicodedata.normalize("NFKC", tidied(site[: ID_CHARACTERS + 1])).casefold()
    if kept := _KEPT_AS_TEXT.fullmatch(site):
        site = kept[1] or kept[2]
    number = _WHOLE_NUMBER.fullmatch(site)
    return number[1] if number else " ".join(site.split())


def _unique(names: Iterable[str]) -> dict[str, int]:
    rows: dict[str, int] = {}
    for row, name in enumerate(map(loosely, names)):
        rows[name] = -1 if name in rows else row
    return {name: row for name, row in rows.items() if name and row >= 0}


class SiteIndex:
    """Ids are text, so `7` and `007` are different sites."""

    def __init__(self, network: Network) -> None:
        self.ids = network.sites.ids
        self._skip = network.settings.input.unknown_sites == "skip"
        self._loose, self._named = _unique(self.ids), _unique(network.sites.names)
        self.rows = {site: row for row, site in enumerate(self.ids)}

    def find(self, site: object) -> int | None:
        """The row of an id, give or take padding and the way that accents are stored."""
        if type(site) is bytes:
            site = site.decode(errors="replace")
        if type(site) is str:
            row = self.rows.get(site)
            return self.rows.get(tidied(site[: 2 * ID_CHARACTERS])) if row is None else row
        if type(site) is int or type(site) is float:
            # A number cannot carry its leading zeros.
            digits = shown(site)
            return self.rows.get(digits, self._loose.get(digits))
        return None

    def resembling(self, site: str) -> int | None:
        """The one row whose id or name is `site`, but for letter case or leading zeros."""
        key = loosely(site)
        return self._loose.get(key, self._named.get(key))

    def unknown(self, site: object) -> Rejection | Skipped:
        """What becomes of a reading from a site that `find` does not know."""
        if self._skip:
            return Skipped("unknown site")
        row = self.resembling(site) if isinstance(site, str) else None
        hint = "" if row is None else f", though {shown(self.ids[row])} is"
        return Rejection(Reason.UNKNOWN_SITE, f"{shown(site)} is not in the sites file{hint}")
