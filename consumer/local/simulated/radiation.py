"""A made-up network like the paper's application: caesium counts around Fukushima Daiichi."""

from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import NamedTuple

import numpy as np

from consumer.ingest.network import load_network
from consumer.local.simulated.drawing import draw, true_parameters
from consumer.local.simulated.writing import ReadingsWriter
from consumer.pipeline.windows.calendar import Calendar
from filtercore.numerics.arrays import Floats
from schemas.messages.reading import Reading

_PLANT = (37.4214, 141.0325)
FIRST_DAY = date(2011, 3, 16)
_KM_A_DEGREE = 111.2

# Kilometres from the plant, and the bearing: all inland, as the Pacific lies to the east.
_SITES = (
    (6, 285), (10, 205), (12, 335), (17, 255), (20, 305), (22, 190), (25, 345), (27, 228),
    (30, 280), (33, 318), (37, 250), (39, 200), (42, 340), (45, 300), (48, 225), (52, 270),
    (57, 315),
)  # fmt: skip
_PARAMETERS = {
    "alpha": 0.7,
    "sigma2": 0.04,
    "phi": 20.0,
    "intercept": 5.0,
    "trend": -0.008,
    "distance": -0.045,
}
# Two incidents for the alerts to find: a site that is out for some days, and a release.
_OUTAGE = (4, slice(55, 72))
RELEASE_DAY = 100
_RELEASE = {"s09": 5.0}

_NETWORK = f"""\
# A simulated network. Its sites and counts are made up.
name = "radiation"
sites = "sites.csv"

[window]
timezone = "Asia/Tokyo"
grace = "30s"

[model]
covariates = ["intercept", "trend", "distance"]
source = [{_PLANT[0]}, {_PLANT[1]}]
range = {{ min = 8, max = 40, points = 33, coarse = [9, 12, 15, 19, 24, 30, 38] }}

[filter]
proposals = 40

[estimates]
threshold = 80  # counts in one sample
horizons = [1, 7]

[maps]
grid = [36, 48]
"""


class GroundTruth(NamedTuple):
    """What the readings were drawn from."""

    alpha: float
    sigma2: float
    phi: float
    beta: Mapping[str, float]
    sites: tuple[str, ...]
    state: Floats
    """(days, sites): the log rate."""


def write_radiation_network(
    folder: Path, *, seed: int = 0, days: int = 146, release: Mapping[str, float] = _RELEASE
) -> GroundTruth:
    """Write network.toml, sites.csv and readings.csv. `release` multiplies some sites' rates."""
    (folder / "sites.csv").write_text(_sites_file(), encoding="utf-8")
    (folder / "network.toml").write_text(_NETWORK, encoding="utf-8")
    network, rng = load_network(folder / "network.toml"), np.random.default_rng(seed)
    calendar, truth = Calendar(network.settings.window), true_parameters(network, _PARAMETERS)
    first = calendar.index(calendar.midnight(FIRST_DAY))
    reached = [network.sites.ids.index(site) for site in release]
    samples = _sampling(days, reached, rng)
    periods = draw(network, truth, first, np.zeros(samples.shape), rng)
    state = np.array([period.state for period in periods])
    # The release is one large innovation, which fades as any other does.
    fading = truth.alpha ** np.arange(days - RELEASE_DAY)
    state[RELEASE_DAY:, reached] += np.outer(fading, np.log(list(release.values())))

    with (folder / "readings.csv").open("w", encoding="utf-8", newline="") as stream:
        writer = ReadingsWriter(network, stream)
        for day in range(days):
            sites = rng.permutation(np.repeat(np.arange(len(_SITES)), samples[day]))
            minutes = np.sort(rng.integers(8 * 60, 18 * 60, len(sites)))
            times = calendar.start(first + day) + 60.0 * minutes
            counts = rng.poisson(np.exp(state[day, sites]))
            writer.write(map(Reading, sites.tolist(), times.tolist(), counts.tolist()))
    return GroundTruth(truth.alpha, truth.sigma2, truth.phi, truth.beta, network.sites.ids, state)


def _sites_file() -> str:
    lines = ["site,lat,lon"]
    for number, (km, bearing) in enumerate(_SITES, 1):
        north, east = np.cos(np.radians(bearing)), np.sin(np.radians(bearing))
        lat = _PLANT[0] + km * north / _KM_A_DEGREE
        lon = _PLANT[1] + km * east / _KM_A_DEGREE / np.cos(np.radians(_PLANT[0]))
        lines.append(f"s{number:02},{lat:.4f},{lon:.4f}")
    return "\n".join(lines) + "\n"


def _sampling(days: int, reached: list[int], rng: np.random.Generator) -> np.ndarray:
    """(days, sites): the samples taken. As in the paper, there are fewer after day 40."""
    effort = np.interp(np.arange(days), [40, 60], [3.0, 1.6])
    samples = rng.poisson(np.outer(effort, rng.uniform(0.5, 1.5, len(_SITES))))
    attended = [_OUTAGE[0], *reached]
    samples[:, attended] = np.maximum(samples[:, attended], 1)
    samples[_OUTAGE[1], _OUTAGE[0]] = 0
    return samples
