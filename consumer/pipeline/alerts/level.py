"""A site's rate is probably above its threshold."""

import numpy as np

from consumer.pipeline.alerts.rule import Seen, Verdict
from filtercore.numerics.arrays import Floats
from schemas.settings.alerts import AlertSettings


def level(seen: Seen, thresholds: Floats, settings: AlertSettings) -> Verdict:
    """A silent site is judged too, by what its neighbours imply, once the network has had data."""
    return Verdict(
        alarming=(seen.exceedance >= settings.probability) & seen.reporting.any(),
        calm=seen.exceedance < settings.probability / 3,
        judged=np.isfinite(seen.exceedance),
        clear_after=settings.clear_after,
        numbers={"rate": seen.rate, "threshold": thresholds, "probability": seen.exceedance},
        raised="The rate at {site} is about {rate}, and above its threshold of {threshold} "
        "with probability {probability}.",
        cleared="The rate at {site} is about {rate}, and probably back under its threshold of "
        "{threshold}.",
    )
