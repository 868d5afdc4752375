"""The check of a period's data against the model."""

import numpy as np

from filtercore.engine import Period
from filtercore.model import Model, ModelError
from filtercore.model.families import Family
from filtercore.numerics.arrays import Floats, Mask


def checked(period: Period, model: Model, family: Family) -> Period:
    """The period as float arrays, with y = 0 at silent sites. Raises ModelError."""
    sites = len(model.sites)
    y, exposure = (np.array(values, dtype=float) for values in (period.y, period.exposure))
    if y.shape != (sites,) or exposure.shape != (sites,):
        raise ModelError(
            f"y has shape {y.shape} and exposure {exposure.shape}; "
            f"give one value of each for each of the {sites} sites"
        )
    if (wrong := np.flatnonzero(~(np.isfinite(exposure) & (exposure >= 0)))).size:
        raise ModelError(
            f"site {wrong[0]} has exposure {exposure[wrong[0]]}; it must be finite and 0 or more"
        )
    allowed, rule = family.support(y, exposure)
    if (wrong := np.flatnonzero((exposure > 0) & ~(np.isfinite(y) & allowed))).size:
        raise ModelError(
            f"site {wrong[0]} has y = {y[wrong[0]]}, but the {model.family} family's must be "
            f"{rule}; give a silent site exposure 0"
        )
    varying = None
    if model.varying:
        varying, shape = np.array(period.varying, dtype=float), (sites, len(model.varying))
        if varying.shape != shape or not np.isfinite(varying).all():
            raise ModelError(f"model.varying calls for finite values of shape {shape} each period")
    y, below = np.where(exposure > 0, y, 0.0), period.below
    if below is not None:
        below = _limits(np.asarray(below, dtype=bool), y, exposure, model, family)
    return period._replace(
        below=below, y=y, exposure=exposure, day=float(period.day), varying=varying
    )


def _limits(below: Mask, y: Floats, exposure: Floats, model: Model, family: Family) -> Mask | None:
    if below.shape != y.shape:
        raise ModelError(f"below has shape {below.shape}; give one value for each site")
    if not (below := below & (exposure > 0)).any():
        return None
    if not family.censored:
        raise ModelError(
            f"site {below.argmax()} is below a limit, which the {model.family} family cannot "
            'take; set model.family = "skewed"'
        )
    return below
