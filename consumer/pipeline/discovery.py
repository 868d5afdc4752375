"""What the intake and the estimator must agree on, where sites are discovered."""

from math import ceil, inf

from consumer.ingest.cells import cells_of
from schemas.durations import seconds
from schemas.errors import UserError
from schemas.messages.reading import Place
from schemas.network import Network
from schemas.settings import Settings
from schemas.settings.window import DAY

_PATIENCE = 30


def standing_sites(network: Network) -> dict[str, Place]:
    """The sites that need no reading to join: the file's, or for events every cell in the bounds.

    Raises UserError.
    """
    settings, sites = network.settings, network.sites
    if (cells := cells_of(network)) is None:
        return dict(zip(sites.ids, map(tuple, sites.coordinates.tolist()), strict=True))
    if settings.input.kind != "event" or (bounds := settings.discovery.bounds) is None:
        return {}
    most, about = settings.most_sites(0), cells.about(bounds)
    covering = cells.covering(bounds) if about <= 2 * most else None
    if covering is None or len(covering) > most:
        raise UserError(
            f"{network.path}: discovery.bounds hold about {len(covering or ()) or about:,.0f} "
            f"cells, and discovery.max_sites is {most:,}; make discovery.cell larger, or raise that"
        )
    return {cell: cells.centre(cell) for cell in covering}


def patience(settings: Settings) -> float:
    """How many whole periods of silence retire a site.

    Unless stated, it is 30 periods or 30 days, whichever is longer. Among events, where silence is
    a count, it is for ever.
    """
    period, stated = seconds(settings.window.period), settings.discovery.retire
    if stated is not None:
        return ceil(seconds(stated) / period)
    return inf if settings.input.kind == "event" else ceil(_PATIENCE * max(DAY / period, 1))
