"""A site's rate is probably above its threshold."""

import numpy as np

from filtercore.detection.detector import Criteria, Evidence, Statistics, Verdict


def level(seen: Evidence, _: Statistics, criteria: Criteria, budget: float) -> dict[str, Verdict]:
    """A silent site is judged too, by what its neighbours imply, once the network has had data."""
    chance, thresholds = seen.exceedance, criteria.thresholds
    verdict = Verdict(
        alarming=(chance >= criteria.probability) & seen.reporting.any(),
        calm=chance < criteria.probability / 3,
        judged=np.isfinite(chance),
        numbers={"rate": seen.rate, "threshold": thresholds, "probability": chance},
        watched=np.isfinite(thresholds),
    )
    return {"level": verdict}
