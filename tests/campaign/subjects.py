"""The campaign's networks: their files, and what the feed and the verifier know of each."""

from pathlib import Path
from typing import NamedTuple

PERIOD, GRACE = 3600, 900
LOOK, LATENESS = 1200, 3 * PERIOD
SITES = ("a", "b", "c", "d", "e")
BOUND = 50
"""No sound place is further than this from the origin."""
MISTIMED = "mistimed-"
"""How the id of a reading from a wrong clock begins."""

_PARTICLE = "filter = { samples = 30, proposals = 8, sweeps = 2 }"
_MOMENT = 'filter = { engine = "moment" }'
_LOCAL = 'filter = { engine = "moment", approximation = "local" }'
_MAPS = "maps = { grid = [4, 3] }"
_LARGE_MAPS = "maps = { grid = [30, 30] }"
_DISCOVERY = 'discovery.enabled = true\ndiscovery.retire = "4h"'
MAP_BYTES = 20_000
"""The limit on a maps topic, which the large maps are over."""


class Subject(NamedTuple):
    """A network."""

    name: str
    path: Path
    settings: str
    partitions: int = 1
    gateways: int = 1
    """How many readings topics it has, each with so many partitions."""
    fitful: bool = False
    """Partitions go idle, so any reading may turn out to be late."""
    robust: bool = False
    looks: bool = False
    revised: bool = False
    joining: bool = False
    """Sites join, move and retire."""
    events: bool = False
    """Mobile sensors report events, and squares of side 1 are the sites."""
    upgraded_until: int | None = 0
    """Steps before this may stem from an older release's filter. None stands for all steps."""

    @property
    def topics(self):
        return [f"{self.name}{f'.{n}' * bool(n)}.readings" for n in range(self.gateways)]

    @property
    def sources(self):
        """Each (topic, partition) that it reads."""
        return [(topic, number) for topic in self.topics for number in range(self.partitions)]

    @property
    def punctual(self):
        """No reading misses a look, so that all of them must equal those of `replay`."""
        return self.looks and not self.revised

    @property
    def released(self):
        """Whether the last release can serve it."""
        return not (self.looks or self.revised or self.joining or self.events or self.gateways > 1)


NETWORKS = {
    "single": {"settings": _PARTICLE},
    "mapped": {"settings": f"{_PARTICLE}\n{_MAPS}", "partitions": 3},
    "robust": {"settings": f"{_MOMENT}\n{_MAPS}", "partitions": 2, "robust": True},
    "fitful": {"settings": _MOMENT, "partitions": 2, "fitful": True},
    "watchful": {"settings": f"{_MOMENT}\n{_LARGE_MAPS}", "gateways": 2, "looks": True},
    "living": {
        "settings": _MOMENT,
        "partitions": 2,
        "looks": True,
        "revised": True,
        "joining": True,
    },
    "events": {"settings": _LOCAL, "revised": True, "events": True},
}


def write_networks(folder, prefix):
    """Write the network files, and return their subjects."""
    rows = (f"{site},{place % 3},{place // 3}\n" for place, site in enumerate(SITES))
    (folder / "sites.csv").write_text("site,x,y\n" + "".join(rows))
    subjects = [
        Subject(f"{prefix}-{label}", folder / f"{prefix}-{label}.toml", **traits)
        for label, traits in NETWORKS.items()
    ]
    for subject in subjects:
        subject.path.write_text(_network_file(subject))
    return subjects


def _network_file(subject):
    optional = {
        f"topics.readings = {subject.topics}": subject.gateways > 1,
        'model.noise = "robust"': subject.robust,
        f'window.provisional = "{LOOK}s"': subject.looks,
        f'window.lateness = "{LATENESS}s"': subject.revised,
        _DISCOVERY: subject.joining or subject.events,
        f"discovery.bounds = {[-BOUND, -BOUND, BOUND, BOUND]}": subject.joining,
        "discovery.moved = 0.5": subject.joining,
        'discovery.cell = 1\ninput = { kind = "event", value = "value" }': subject.events,
    }
    return "\n".join(
        [
            f'name = "{subject.name}"\nsites = "sites.csv"',
            f"topics.partitions = {subject.partitions}",
            f'window.period = "{PERIOD}s"\nwindow.grace = "{GRACE}s"',
            f'window.idle = "{"2s" if subject.fitful else "1d"}"',
            subject.settings,
            *(line for line, wanted in optional.items() if wanted),
            "",
        ]
    )
