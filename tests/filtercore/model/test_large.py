"""What stands in for the matrix of all distances, in a large network."""

import numpy as np
import pytest

from filtercore import Model, Places
from filtercore.model.space import Correlation, Shape, distances, nearest, span
from filtercore.model.vecchia import colouring


@pytest.fixture(params=[False, True], ids=["plane", "globe"])
def places(request):
    points = np.random.default_rng(0).uniform((40, 160), (60, 200), (1200, 2))
    points[1] = points[0]
    return Places(points, request.param)


def test_neighbours_and_the_span_are_those_of_all_the_distances(places):
    between = distances(places, places)
    assert nearest(places, places, 4)[0] == pytest.approx(np.sort(between)[:, :4])
    gap = np.median(np.where(between > 0, between, np.inf).min(axis=1))
    assert span(places) == pytest.approx((gap / 4, 4 * between.max()), rel=0.01)


@pytest.mark.parametrize("share", [0.02, 1.0])
def test_a_drawn_field_has_the_model_s_correlation(places, share):
    model, shape = Model(sites=places), Shape(share * span(places)[1] / 4, 0.1)
    root = colouring(model, shape)(np.eye(len(places)))
    error = root[:200] @ root.T - Correlation(model).matrix(shape)[:200]
    assert np.abs(error).max() < 0.06
    assert np.sqrt(np.mean(error**2)) < 0.02
