"""The corners of the cells that are a mobile network's sites."""

import numpy as np

from consumer.extras import imported
from consumer.ingest.cells import cells_of
from filtercore.numerics.arrays import Floats
from schemas.network import Network
from schemas.settings.discovery import length

SQUARE = np.array([[-0.5, 0.5, 0.5, -0.5], [-0.5, -0.5, 0.5, 0.5]])
"""The corners of a unit square about the origin, anticlockwise."""


def outlines(network: Network, places: Floats) -> Floats | None:
    """(places, 2, corners): anticlockwise, with the last repeated where a cell has fewer.

    Both have eastings before northings. A network with no cells has no outlines.
    """
    cells, side = cells_of(network), network.settings.discovery.cell
    if cells is None or side is None:
        return None
    if not network.sites.on_globe:
        return np.asarray(places.T[:, :, None] + length(side) * SQUARE)
    h3 = imported("h3", "cells", "discovery.cell")
    rings = [h3.cell_to_boundary(cells.at((lat, lon))) for lon, lat in places.T.tolist()]
    most = max(map(len, rings))
    padded = np.array([[*ring, *ring[-1:] * (most - len(ring))] for ring in rings])
    return padded.transpose(0, 2, 1)[:, ::-1]
