"""A file's readings as arrays, from which `init` judges what suits them."""

from array import array
from collections.abc import Iterable
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from consumer.ingest.files import LeftOut
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats, Mask
from schemas.messages.reading import Decoded, Reading
from schemas.settings.window import DAY

ROWS_SURVEYED = 2_000_000


class Survey:
    """Readings as columns, in order of site and then time."""

    def __init__(self, rows: Floats) -> None:
        self._rows = rows[np.lexsort((rows[:, 1], rows[:, 0]))]
        self.site, self.time, self.value, self.exposure, self.below = self._rows.T
        self.same_site = np.diff(self.site) == 0
        gaps = np.diff(self.time)
        self._is_gap = self.same_site & (gaps > 0)
        self.gaps = gaps[self._is_gap]
        """Between each site's successive times."""

    @classmethod
    def of(cls, results: Iterable[tuple[int, Decoded]], left_out: LeftOut) -> Self | None:
        """Of the first ROWS_SURVEYED readings. None if there is none."""
        numbers = array("d")
        sites: dict[object, int] = {}
        left_out.clear()
        for line, each in results:
            if not isinstance(each, Reading):
                left_out.add(line, each)
            elif len(numbers) < 5 * ROWS_SURVEYED:
                site = each.site
                if each.cell or each.name:
                    # Those that the sites file lacks are numbered from -1 down.
                    site = sites.setdefault(each.cell or each.name, -1 - len(sites))
                numbers.extend((site, each.time, each.value, each.exposure, each.below))
        return cls(np.array(numbers).reshape(-1, 5)) if numbers else None

    @cached_property
    def usual_gap(self) -> float:
        """The gap between readings that suits most sites, or 0 if no site has two times."""
        if not len(self.gaps):
            return 0.0
        # Missed readings lengthen gaps, so a low quantile is nearer the schedule than the median.
        site = self.site[1:][self._is_gap]
        _, starts, counts = np.unique(site, return_index=True, return_counts=True)
        own = self.gaps[np.lexsort((self.gaps, site))][starts + (counts - 1) // 4]
        quick, middle = np.quantile(own, [0.25, 0.5], method="higher")
        # Sites that are sampled every few days must not cost the daily ones their detail.
        return float(min(middle, max(quick, DAY)))

    def scaled(self, sensitivities: Floats, family: type[Family]) -> "Survey":
        """With `input.sensitivity` applied."""
        rows, listed = self._rows.copy(), self.site >= 0
        factors = sensitivities[self.site[listed].astype(int)]
        rows[listed, 3 if family.discrete else 2] *= factors if family.discrete else 1 / factors
        return Survey(rows)

    def only(self, kept: Mask) -> "Survey":
        """Some of the readings."""
        return Survey(self._rows[kept])


def group_means(groups: NDArray[np.int_] | Floats, values: Floats) -> Floats:
    """For each value, the mean of its group."""
    index = np.unique(groups, return_inverse=True)[1]
    return (np.bincount(index, values) / np.bincount(index))[index]


def spoken(length: float) -> str:
    units = (("day", DAY), ("hour", 3600), ("minute", 60), ("second", 1))
    unit, size = next((each for each in units if length >= 0.95 * each[1]), units[-1])
    count = round(length / size)
    return f"{count} {unit}s" if count > 1 else unit
