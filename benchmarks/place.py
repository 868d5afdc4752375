"""How far the sites that `place` adds cut the map's error, beside random and furthest picks.

Each trial starts from a random third of a set's sites, and picks among the others by the first half
of the periods. The map at all the sites is then scored in the second half, against the estimates
of the whole network.
"""

import json
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import structs

from benchmarks.real import run_parts
from benchmarks.reporting import print_table, with_error
from benchmarks.sets import folder_of, network_file
from consumer.ingest.files import LeftOut, in_time_order, read_readings
from consumer.ingest.network import load_network, ready_to_filter
from consumer.pipeline.estimation.estimator import Output
from consumer.pipeline.replay import replay
from consumer.view.placing import Planner
from filtercore.model import Places
from filtercore.model.space import nearest, some
from filtercore.numerics.arrays import Floats
from schemas.messages.maps import unpack
from schemas.messages.reading import Reading
from schemas.network import Network

DAY = 86_400


class Plan(NamedTuple):
    name: str
    first_days: Sequence[int]
    """Of the stretches of time. Which sites are odd changes with the season."""
    days: int
    added: int
    trials: int
    """In each stretch."""


PLANS = {
    "pm10": Plan("pm10", range(0, 301, 60), days=60, added=5, trials=12),
    "counties": Plan("counties", range(0, 84, 27), days=28, added=200, trials=2),
}


class Study:
    """A stretch of one set, and any of the networks that can be made of its sites."""

    def __init__(self, plan: Plan, first_day: int, scratch: Path) -> None:
        self.plan, self.first_day, self._scratch = plan, first_day, scratch
        folder = folder_of(plan.name)
        self._sites, self._path = folder / "sites.csv", network_file(plan.name)
        whole = load_network(self._path)
        rows = in_time_order(read_readings(folder / "readings.csv", whole))
        readings = [item for _, item in rows if isinstance(item, Reading)]
        start = readings[0].time + first_day * DAY
        self._readings = [each for each in readings if 0 <= each.time - start < plan.days * DAY]
        self.places = Places(whole.sites.coordinates, whole.sites.on_globe)
        everywhere = self.outputs(whole, range(len(self.places)))
        self._truth = np.array([[site.state.mean for site in o.estimate.sites] for o in everywhere])

    def network(self, rows: Sequence[int]) -> Network:
        """Of these sites, with a map at all of them."""
        header, *lines = self._sites.read_text().splitlines()
        path = self._scratch / "some.csv"
        path.write_text("\n".join([header, *(lines[row] for row in rows)]))
        stated = [f"sites={json.dumps(str(path))}", f"maps.targets={json.dumps(str(self._sites))}"]
        return ready_to_filter(load_network(self._path, stated))

    def outputs(self, network: Network, rows: Sequence[int]) -> list[Output]:
        index = {row: site for site, row in enumerate(rows)}
        own = (structs.replace(r, site=index[r.site]) for r in self._readings if r.site in index)
        return list(replay(network, enumerate(own), LeftOut()))

    def squares(self, outputs: list[Output]) -> Floats:
        """The map's mean squared error at each site."""
        maps = np.array([unpack(output.map.layers["state_mean"]) for output in outputs])
        return ((maps - self._truth)[self.plan.days // 2 :] ** 2).mean(axis=0)

    def placed(self, network: Network, outputs: list[Output], hidden: list[int]) -> list[int]:
        half = self.plan.days // 2
        planner = Planner(network, (output.estimate for output in outputs[:half]), half)
        picks = planner.add(self.plan.added, self.network(hidden).sites)
        picked = Places(np.array([(pick.lat, pick.lon) for pick in picks]), on_globe=True)
        return [hidden[row] for row in nearest(picked, some(self.places, hidden), 1)[1][:, 0]]

    def furthest(self, rows: list[int]) -> list[int]:
        """Each time, the site that is furthest from all those before it."""
        picks: list[int] = []
        for _ in range(self.plan.added):
            away, _ = nearest(self.places, some(self.places, rows + picks), 1)
            picks.append(int(away.argmax()))
        return picks


def trials(study: Study) -> Iterator[list[float]]:
    """Errors at the start and after each way of picking; then the same at sites never picked."""
    for trial in range(study.plan.trials):
        order = (
            np.random.default_rng([study.first_day, trial]).permutation(len(study.places)).tolist()
        )
        start, hidden = sorted(order[: len(order) // 3]), order[len(order) // 3 :]
        network = study.network(start)
        outputs = study.outputs(network, start)
        picks = [
            study.placed(network, outputs, sorted(hidden)),
            hidden[: study.plan.added],
            study.furthest(start),
        ]
        grown = (sorted(start + each) for each in picks)
        runs = [outputs, *(study.outputs(study.network(rows), rows) for rows in grown)]
        squares = np.array([study.squares(run) for run in runs])
        unpicked = sorted(set(hidden).difference(*picks))
        yield np.sqrt([squares.mean(axis=1), squares[:, unpicked].mean(axis=1)]).tolist()


def errors(names: list[str], misses: list[str]) -> None:
    def rows() -> Iterator[list[object]]:
        for name in names:
            with tempfile.TemporaryDirectory() as scratch:
                studies = (Study(PLANS[name], day, Path(scratch)) for day in PLANS[name].first_days)
                found = np.array([trial for study in studies for trial in trials(study)])
            for where, error in zip(
                ("all sites", "sites never picked"), found.swapaxes(0, 1), strict=True
            ):
                place, random, furthest = (100 * (1 - error[:, 1:] / error[:, :1])).T
                cuts = (place, random, furthest, place - random, place - furthest)
                yield [
                    name,
                    where,
                    f"{error[:, 0].mean():.3f}",
                    *(with_error(x, ".1f") for x in cuts),
                ]
                if place.mean() <= random.mean():
                    misses.append(f"doing better than random picks on {name}, at {where}")

    header = ["set", "error at", "at the start", "`place`", "random", "furthest"]
    print_table(
        "Cuts in the map's root mean square error, in per cent",
        [*header, "lead over random", "lead over furthest"],
        rows(),
    )


if __name__ == "__main__":
    run_parts(__doc__, {"errors": errors}, list(PLANS))
