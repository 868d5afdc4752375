"""The look that the studies' figures share."""

import io
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from benchmarks.supplement import TRUE_VALUES

COLOURS = {"paper": "#d55e00", "corrected": "#0072b2", "offline": "#000000"}
SHADES = ("#009e73", "#e69f00", "#cc79a7", "#56b4e9")
SYMBOLS = (r"$\alpha$", r"$\beta$", r"$\sigma^2$", r"$\phi$")
_FOLDER = Path(__file__).parents[2] / "docs" / "figures"

mpl.rcParams.update({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False})


def panels(rows: int, columns: int, **sharing: bool | str) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(9, 0.7 + 2.1 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **sharing)


def mark_truth(axes: Axes, parameter: int) -> None:
    """Set a panel up for one parameter against time."""
    axes.axhline(TRUE_VALUES[parameter], color="grey", linestyle=":", label="truth", zorder=3)
    axes.set(title=SYMBOLS[parameter], xlabel="t")


def save(figure: Figure, name: str) -> None:
    """With one legend for all panels, and a palette that keeps the file small."""
    entries = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(
        entries.values(), entries, loc="outside lower center", ncols=len(entries), frameon=False
    )
    figure.savefig(picture := io.BytesIO(), dpi=100)
    _FOLDER.mkdir(exist_ok=True)
    reduced = Image.open(picture).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    reduced.save(_FOLDER / f"{name}.png", optimize=True)
