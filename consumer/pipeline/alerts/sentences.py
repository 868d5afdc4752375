"""An alert's numbers, as a person would write them."""

from collections.abc import Mapping


def sentence(template: str, site: str, numbers: Mapping[str, float]) -> str:
    """`template`, with its blanks filled in."""
    return template.format(site=site, **{name: _spelt(name, x) for name, x in numbers.items()})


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
