"""What to tell the user when the model does not fit."""

from filtercore.build import ENGINES
from filtercore.model.cycles import CYCLES
from filtercore.scoring.misfit import Misfit
from schemas.durations import seconds
from schemas.settings import Settings
from schemas.settings.window import DAY

_LONGEST_CYCLE = 96
_LEARNING_DAYS = 14  # By then the cycles have seen each day of the week twice.


def cycle_of(settings: Settings) -> int:
    """The periods in a day, or for daily periods in a week; 1 if there is no such short cycle."""
    period = seconds(settings.window.period)
    lags = 7 if period == DAY else DAY / period
    return int(lags) if lags % 1 == 0 and lags <= _LONGEST_CYCLE else 1


def misfit_warnings(misfit: Misfit, settings: Settings) -> dict[str, str]:
    """A sentence under each code that stands."""
    found, standing = {}, misfit.standing
    if "narrow" in standing or "wide" in standing:
        weight, inside = misfit.votes[0].sum(axis=1)
        found["poor_coverage"] = (
            f"The model does not fit: its {settings.estimates.interval:.0%} forecast intervals "
            f"hold {inside / weight:.0%} of recent readings; {_advice(settings, misfit)}."
        )
    if "last" in standing or "cycle" in standing:
        naive = "last reading"
        if "cycle" in standing and len(misfit.rates) > 1:
            naive = f"reading of {len(misfit.rates)} periods before"
        found["naive_is_better"] = (
            f"The model does not fit: repeating each site's {naive} forecasts better; "
            f"{_advice(settings, misfit)}."
        )
    return found


def _advice(settings: Settings, misfit: Misfit) -> str:
    model, period, standing = settings.model, seconds(settings.window.period), misfit.standing
    engine = "" if ENGINES[settings.filter.engine].full_model else ', with filter.engine = "moment"'
    naive = "last" in standing or "cycle" in standing
    tips = []
    if CYCLES.keys() & model.covariates and misfit.periods * period < _LEARNING_DAYS * DAY:
        tips.append("wait, since the daily cycles take a week or two to learn")
    if model.dispersion is not None and ("narrow" in standing or "wide" in standing):
        tips.append(f"check model.dispersion, which is {model.dispersion:g}, and model.family")
    if "site" not in model.covariates:
        tips.append(f'add "site" to model.covariates{engine}')
    if period < DAY and naive and "site:hour" not in model.covariates:
        tips.append(f'add "hour" and "site:hour" to model.covariates{engine}')
    if period == DAY and "cycle" in standing and "site:weekday" not in model.covariates:
        tips.append('add "weekday" and "site:weekday" to model.covariates')
    if model.noise != "robust":
        tips.append('set model.noise = "robust"')
    return ", or ".join(tips) or "check model.family and input.kind"
