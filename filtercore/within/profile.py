"""What has been learnt of each site's course within a period. Equations: docs/provisional.md."""

from typing import NamedTuple

import numpy as np

from filtercore.detection.detector import Statistics
from filtercore.detection.residuals import Tails
from filtercore.detection.scan import Scales
from filtercore.numerics.arrays import Floats, Integers

KINDS = 2
"""Working days and weekends have shapes of their own."""
KNOWN_AFTER = 2
"""How many periods it takes for a shape, or a variance, to be used."""


class Slots(NamedTuple):
    """One period's readings so far, and where its slots lie in a profile."""

    y: Floats
    exposure: Floats
    """With `y`, (n, slots so far)."""
    columns: Integers
    """For each slot of the whole period. When the clocks change, one is skipped or repeated."""
    kind: int


class Profile(NamedTuple):
    """Each has a row for each site unless it is the network's, and is 0 until it is learnt."""

    shape: Floats
    """(n, kinds, slots): a slot's x, less its whole period's."""
    shape_seen: Floats
    variance: Floats
    """(n, slots): of a slot's x about its shape, without the noise of sampling."""
    variance_seen: Floats
    exposure: Floats
    miss: Floats
    """(n, kinds, slots): the mean absolute error of the look after a slot, in nominal sd."""
    miss_seen: Floats
    periods: Floats
    zeros: Floats
    """The share of slots that read 0, or under the limit, in a family that has such readings."""
    latest: Floats
    """The last period's x."""
    response: Floats
    """(n, 2, 2): the means, then the variances, of the data's surprise and the estimate's move."""
    network_tails: Floats
    network_scales: Floats

    @classmethod
    def of(cls, stored: Statistics, sites: int, slots: int) -> "Profile":
        """What was stored, or a new profile if that was of another `window.provisional`."""
        if stored and stored["shape"].shape == (sites, KINDS, slots):
            return cls(**{"zeros": np.zeros(sites)} | stored)
        shapes = dict.fromkeys(("shape", "shape_seen", "miss", "miss_seen"), (KINDS, slots)) | {
            "response": (2, 2)
        }
        arrays = {name: np.zeros((sites, *shapes.get(name, (slots,)))) for name in cls._fields}
        arrays |= {name: np.zeros(sites) for name in ("periods", "zeros", "latest")}
        return cls(
            **arrays | {"network_tails": Tails().counts, "network_scales": np.array(Scales())}
        )

    def shapes(self, slots: Slots) -> tuple[Floats, Floats]:
        """Each slot's shape and how often it was seen. An unseen one is the other kind of day's."""
        seen = self.shape_seen[:, slots.kind, slots.columns]
        own, other = (self.shape[:, kind, slots.columns] for kind in (slots.kind, 1 - slots.kind))
        return np.where(seen > 0, own, other), seen

    def variances(self, slots: Slots) -> tuple[Floats, Floats]:
        """Each slot's variance, smoothed with those beside it, and how often it was seen."""
        total, weight = _smoothed(self.variance * self.variance_seen), _smoothed(self.variance_seen)
        variance = np.maximum(total / np.maximum(weight, 1e-9), 0)
        return variance[:, slots.columns], self.variance_seen[:, slots.columns]


def _smoothed(values: Floats) -> Floats:
    return np.asarray(values + (np.roll(values, 1, axis=1) + np.roll(values, -1, axis=1)) / 2)
