"""Small pictures made of characters: a map of the field, and an interval with the truth on it."""

import numpy as np
from rich.color import Color
from rich.style import Style
from rich.text import Text

from filtercore.numerics.arrays import Floats
from schemas.messages.estimate import Summary
from schemas.messages.maps import FieldMap, unpack

# Dark blue to yellow, rising evenly in lightness, so that it reads without colour vision too.
_RAMP = np.array([(20, 16, 62), (92, 28, 122), (184, 58, 104), (244, 130, 52), (250, 232, 110)])
_GAUGE_HALF_WIDTH, _INTERVAL_HALF_WIDTH = 4, 2


class Palette:
    """Colours for the log rate, fixed for the whole run so that a decline shows."""

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    def colour(self, log_rate: float) -> Color:
        stops = np.linspace(self.low, self.high, len(_RAMP))
        return Color.from_rgb(*(round(np.interp(log_rate, stops, channel)) for channel in _RAMP.T))

    def legend(self, width: int) -> Text:
        low, high = (f"{number(np.exp(end))}" for end in (self.low, self.high))
        text = Text(f"{low} ", style="dim")
        for value in np.linspace(self.low, self.high, width - len(low) - len(high) - 2):
            text.append("▀", Style(color=self.colour(value), dim=False))
        return text.append(f" {high}")


def field_picture(
    field: FieldMap, sites: Floats, reporting: list[bool], palette: Palette, size: tuple[int, int]
) -> Text:
    """A grid's mean at two pixels a character, with the sites on it. `size` is in characters."""
    assert field.grid is not None
    (columns, rows), (width, height) = field.grid, size
    means = unpack(field.layers["state_mean"]).reshape(rows, columns)
    across = np.linspace(0, columns - 1, width).round().astype(int)
    down = np.linspace(rows - 1, 0, 2 * height).round().astype(int)
    pixels = means[np.ix_(down, across)]

    axes = [unpack(axis) for axis in field.coordinates.values()]
    shares = [(sites[:, i] - axis.min()) / np.ptp(axis) for i, axis in enumerate(axes)]
    east, north = shares[::-1] if "lat" in field.coordinates else shares
    marks = {
        (round((1 - y) * (height - 1)), round(x * (width - 1))): "●" if heard else "○"
        for x, y, heard in zip(east, north, reporting, strict=True)
    }

    text = Text(no_wrap=True)
    for row in range(height):
        for column in range(width):
            upper, lower = pixels[2 * row : 2 * row + 2, column]
            if mark := marks.get((row, column)):
                bright = upper > 0.25 * palette.low + 0.75 * palette.high
                ink = "black" if bright else "bright_white"
                text.append(mark, Style(color=ink, bgcolor=palette.colour((upper + lower) / 2)))
            else:
                text.append("▀", Style(color=palette.colour(upper), bgcolor=palette.colour(lower)))
        text.append("\n")
    return text.append_text(palette.legend(width))


def holds(summary: Summary, truth: float) -> bool:
    return summary.lower <= truth <= summary.upper


def gauge(summary: Summary, truth: float) -> Text:
    """The interval as a bar of fixed length, and the truth in its place on that scale."""
    middle, half = (summary.lower + summary.upper) / 2, (summary.upper - summary.lower) / 2
    place = round((truth - middle) / (half or 1e-300) * _INTERVAL_HALF_WIDTH)
    if not holds(summary, truth):
        place = int(np.sign(place)) * min(
            max(abs(place), _INTERVAL_HALF_WIDTH + 1), _GAUGE_HALF_WIDTH
        )
    text = Text()
    for cell in range(-_GAUGE_HALF_WIDTH, _GAUGE_HALF_WIDTH + 1):
        if cell == place:
            text.append("●", "green" if holds(summary, truth) else "yellow")
        else:
            text.append("─" if abs(cell) <= _INTERVAL_HALF_WIDTH else " ", "dim")
    return text


def number(value: float) -> str:
    """About three figures, in at most seven characters."""
    size = abs(value)
    if size >= 1e5 or 0 < size < 1e-4:
        return f"{value:.0e}"
    decimals = (
        0 if size >= 100 else 1 if size >= 10 else 2 if size >= 1 else 3 if size >= 0.1 else 4
    )
    return f"{value:,.{decimals}f}"
