"""Which values and exposures each family can have produced."""

from schemas.inputs.limits import LARGEST, SMALLEST_EXPOSURE, SMALLEST_GAMMA_VALUE
from schemas.inputs.refusal import Refusal
from schemas.reading import Reason
from schemas.wording import shown

COUNTING = ("poisson", "binomial")


def check_exposure(family: str, exposure: float) -> None:
    """Raises Refusal."""
    if not SMALLEST_EXPOSURE <= exposure <= LARGEST:
        rule = f"from {SMALLEST_EXPOSURE:g} to {LARGEST:g}" if exposure > 0 else "above 0"
    elif family == "binomial" and exposure % 1:
        rule = "a whole number of trials"
    else:
        return
    raise Refusal(Reason.BAD_EXPOSURE, f"the exposure is {shown(exposure)}, but must be {rule}")


def check_value(family: str, value: float, exposure: float) -> None:
    """Raises Refusal."""
    if not -LARGEST <= value <= LARGEST:
        rule = f"a finite number no larger than {LARGEST:g}"
    elif family in COUNTING and value < 0:
        rule = "0 or more, as it is a count"
    elif family in COUNTING and value % 1:
        rule = "whole, as it is a count; for other values set model.family or input.kind"
    elif family == "binomial" and value > exposure:
        rule = f"no more than its {shown(exposure)} trials, the exposure"
    elif family == "gamma" and value < SMALLEST_GAMMA_VALUE:
        rule = f"above {SMALLEST_GAMMA_VALUE if value > 0 else 0:g} in the gamma family"
    else:
        return
    raise Refusal(Reason.BAD_VALUE, f"the value is {shown(value)}, but must be {rule}")
