from typing import NamedTuple

import numpy as np
import pytest

from filtercore.numerics.packing import Flattener


class Inner(NamedTuple):
    mean: np.ndarray
    count: int


class Outer(NamedTuple):
    mean: float
    first: Inner
    second: Inner | None = None


RECORD = Outer(0.5, Inner(np.arange(3.0), 7))


@pytest.mark.parametrize(
    ("renamed", "keys"),
    [
        ({}, ["mean", "first.mean", "first.count"]),
        ({"old": "first", "old.centre": "mean"}, ["mean", "old.centre", "old.count"]),
    ],
)
def test_a_record_is_stored_under_its_paths_whatever_its_fields_are_now_called(renamed, keys):
    arrays = Flattener(Outer, renamed).flatten(RECORD)
    assert list(arrays) == keys
    np.testing.assert_equal(Flattener(Outer, renamed).unflatten(arrays), RECORD)


def test_only_an_optional_part_may_be_missing():
    with pytest.raises(KeyError, match=r"first\.mean"):
        Flattener(Outer, {}).unflatten({"mean": np.array(0.5)})
