"""From what a sensor reports to the value and exposure that the model adds up."""

from math import isfinite

from consumer.ingest.formats.logical import decimal
from consumer.ingest.refusal import Refusal
from filtercore.model.families import FAMILIES
from schemas.durations import seconds
from schemas.limits import ID_CHARACTERS, LARGEST, SMALLEST_EXPOSURE, SMALLEST_POSITIVE
from schemas.messages.reading import Reason
from schemas.network import Network
from schemas.wording import shown


class Measures:
    """Applies `input.kind`, durations and sensitivities, then checks the family's support."""

    def __init__(self, network: Network) -> None:
        settings = network.settings.input
        self._name = network.settings.model.family
        self._family = FAMILIES[self._name]
        self._kind = settings.kind
        self._unit = seconds(settings.exposure_unit)
        self._stated_unit = seconds(settings.duration_unit or settings.exposure_unit)
        self._sensitivities: list[float] | None = None
        if settings.sensitivity is not None:
            self._sensitivities = network.sites.columns.numbers(settings.sensitivity).tolist()
        self._fallback = None if settings.exposure or settings.kind == "rate" else 1.0
        if settings.duration:
            self._fallback = seconds(settings.duration) / self._unit

    def measure(self, site: int, value: float, stated: float | None) -> tuple[float, float]:
        """The value and exposure. A counter's exposure is its sensitivity. Raises Refusal."""
        if self._kind == "event":
            # Time, not the readings, gives a site its exposure: the estimator fills that in.
            self._check(value, 1.0)
            return value, 1.0
        if self._kind == "counter":
            exposure = 1.0
        elif stated is not None:
            same_unit = self._stated_unit == self._unit
            exposure = stated if same_unit else stated * self._stated_unit / self._unit
        elif self._fallback is not None:
            exposure = self._fallback
        else:
            raise Refusal(
                Reason.MISSING_FIELD,
                "there is no exposure; name its field in input.exposure, or set input.duration",
            )
        family = self._family
        if self._kind == "rate" and (value >= 0 or not family.discrete):
            value *= exposure
            if family.discrete and isfinite(value):
                value = float(round(value))
        if self._sensitivities is not None and site < len(self._sensitivities):
            # A keener counter sees more events; a keener gauge reads high.
            if family.discrete:
                exposure *= self._sensitivities[site]
            else:
                value /= self._sensitivities[site]
        self._check(value, exposure)
        return value, exposure

    def limit(self, field: str) -> str:
        """The number's text in a value such as "<0.5". Raises Refusal."""
        text = field.lstrip().removeprefix("<").removeprefix("=").strip()
        if not self._family.censored:
            problem = (
                f'a limit, which the {self._name} family cannot use; set model.family = "skewed"'
            )
        elif text.startswith("-") or not any(digit in text for digit in "123456789"):
            problem = 'but a limit must be a number above 0, as in "<0.5"'
        else:
            return text
        raise Refusal(Reason.BAD_VALUE, f"the value is {shown(field)}, {problem}")

    def stated(self, exposure: object) -> float:
        """An exposure field as a number. It may be a duration, such as "5m". Raises Refusal."""
        if type(exposure) is str and exposure[-1:].isalpha() and len(exposure) < ID_CHARACTERS:
            try:
                return seconds(exposure) / self._stated_unit
            except ValueError:
                pass
        return number(exposure, "exposure", Reason.BAD_EXPOSURE)

    def _check(self, value: float, exposure: float) -> None:
        family, name, found, reason = self._family, "value", value, Reason.BAD_VALUE
        if not SMALLEST_EXPOSURE <= exposure <= LARGEST:
            name, found, reason = "exposure", exposure, Reason.BAD_EXPOSURE
            rule = f"from {SMALLEST_EXPOSURE:g} to {LARGEST:g}" if exposure > 0 else "above 0"
        elif family.trials and exposure % 1:
            name, found, reason = "exposure", exposure, Reason.BAD_EXPOSURE
            rule = "a whole number of trials"
        elif not -LARGEST <= value <= LARGEST:
            rule = f"a finite number no larger than {LARGEST:g}"
        elif family.discrete and value < 0:
            rule = "0 or more, as it is a count"
        elif family.discrete and value % 1:
            rule = "whole, as it is a count; for other values set model.family or input.kind"
        elif family.trials and value > exposure:
            rule = f"no more than its {shown(exposure)} trials, the exposure"
        elif family.positive and value < SMALLEST_POSITIVE:
            rule = f"above {SMALLEST_POSITIVE if value > 0 else 0:g} in the {self._name} family"
        else:
            return
        raise Refusal(reason, f"the {name} is {shown(found)}, but must be {rule}")


def is_limit(field: object) -> bool:
    """Whether a value says only that the amount was below something."""
    return type(field) is str and "<" in field and field.lstrip()[0] == "<"


def number(field: object, name: str, reason: Reason = Reason.BAD_VALUE) -> float:
    """A message's number, which may be in quotes. Raises Refusal."""
    if isinstance(field, int | float) or (type(field) is str and len(field) <= ID_CHARACTERS):
        try:
            return float(field)
        except (ValueError, OverflowError):
            pass
    elif type(field) is dict and field.keys() == {"scale", "value"}:
        # Debezium's decimal of variable scale.
        return number(decimal(field["scale"], field["value"]), name, reason)
    is_base64 = type(field) is str and field.endswith("=")
    hint = "; if it is a decimal in base64, give its scale in input.decimals" * is_base64
    raise Refusal(reason, f"the {name} is {shown(field)}, not a number{hint}")


def covariate(value: float, name: str) -> float | None:
    """A time-varying covariate, of which NaN means that there is none. Raises Refusal."""
    if abs(value) > LARGEST:
        raise Refusal(Reason.BAD_VALUE, f"{name} is {shown(value)}, beyond {LARGEST:g}")
    return value if isfinite(value) else None


def identity(field: object) -> str | None:
    """A reading's id as text. Raises Refusal."""
    if type(field) is bytes:
        field = field.hex()
    elif type(field) is int or type(field) is float:
        field = repr(field).removesuffix(".0")
    if type(field) is not str:
        raise Refusal(Reason.UNDECODABLE, f"the id is {shown(field)}, not text or a number")
    # Half a surrogate pair could not be written to a snapshot.
    text = field if field.isascii() else field.encode(errors="backslashreplace").decode()
    if len(text) > ID_CHARACTERS:
        raise Refusal(Reason.TOO_LARGE, f"the id has over {ID_CHARACTERS} characters")
    return text or None
