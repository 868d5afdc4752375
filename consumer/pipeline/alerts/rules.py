"""The table of alert rules: each kind's detector, and its sentences."""

from typing import NamedTuple

from consumer.pipeline.alerts.wording import rounded
from filtercore.detection.change import change
from filtercore.detection.detector import Detector, Verdict
from filtercore.detection.discord import discord
from filtercore.detection.level import level
from filtercore.detection.silence import silence
from schemas.messages.alert import Event, Kind


class Rule(NamedTuple):
    """Braces in a sentence hold `site`, `read`, or a name in a verdict's `numbers` or `rates`."""

    detector: Detector
    raised: str
    cleared: str
    settled: str = ""
    """Said in place of `cleared` of a change that lasts, which must not read as good news."""
    by_chance: bool = True
    """Whether chance can fool it. Such rules share `alerts.false_alarms` equally."""
    clear_after: int | None = None
    """In place of the setting."""

    def sentence(
        self, event: Event, verdict: Verdict, row: int, site: str, read: float, unit: float
    ) -> str:
        """What a verdict says of the site in `row`, whose rate was `read`.

        People speak of counts by their total, so each rate is multiplied by `unit`.
        """
        lasting = verdict.lasting is not None and verdict.lasting[row]
        template = self.raised if event == "raised" else self.settled if lasting else self.cleared
        values = {"read": read * unit} | {key: x[row] * unit for key, x in verdict.rates.items()}
        values |= {key: x[row] for key, x in verdict.numbers.items()}
        return template.format(site=site, **{key: _spelt(key, x) for key, x in values.items()})


def _change(name: str, side: str) -> Rule:
    compared = f"it read {{read}}, against {{usual}} before the {name}."
    return Rule(
        change,
        f"{{site}} read {{read}}, well {side} the {{least}} to {{most}} expected.",
        f"{{site}} is no longer {side} its forecast: {compared}",
        f"{{site}} has settled {side} its earlier level: {compared}",
    )


RULES: dict[Kind, Rule] = {
    "level": Rule(
        level,
        "The rate at {site} is about {rate}, and above its threshold of {threshold} "
        "with probability {probability}.",
        "The rate at {site} is about {rate}, and probably back under its threshold of {threshold}.",
        by_chance=False,
    ),
    "rise": _change("rise", "above"),
    "fall": _change("fall", "below"),
    "silent": Rule(
        silence,
        "{site} has sent nothing for {periods}; it had been reporting {usual_share} of the time.",
        "{site} is reporting again after {periods} of silence.",
        clear_after=1,
    ),
    "discord": Rule(
        discord,
        "{site} keeps disagreeing with its neighbours: it read {read} where they imply {implied}.",
        "{site} no longer stands out from its neighbours: it read {read}.",
    ),
}


def _spelt(name: str, value: float) -> str:
    if name == "periods":
        return "1 period" if value == 1 else f"{value:,.0f} periods"
    if name == "probability" and value > 0.99:
        return "over 99%"
    if name in ("probability", "usual_share"):
        return f"{value:.0%}"
    if name == "threshold":
        return f"{value:,.10g}"
    return rounded(value)
