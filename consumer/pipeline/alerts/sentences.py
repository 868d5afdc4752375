"""An alert's numbers, as a person would write them."""

from typing import Literal

from consumer.pipeline.alerts.rule import Verdict


def sentence(verdict: Verdict, event: Literal["raised", "cleared"], row: int, site: str) -> str:
    """What a verdict says of the site in `row`."""
    templates = verdict.raised if event == "raised" else verdict.cleared
    template = templates if isinstance(templates, str) else templates[row]
    numbers = {**verdict.numbers, **verdict.spoken}
    return template.format(site=site, **{key: _spelt(key, x[row]) for key, x in numbers.items()})


def _spelt(name: str, value: float) -> str:
    if name == "periods":
        return "1 period" if value == 1 else f"{value:,.0f} periods"
    if name == "probability" and value > 0.99:
        return "over 99%"
    if name in ("probability", "usual_share"):
        return f"{value:.0%}"
    if name == "threshold":
        return f"{value:,.10g}"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"
