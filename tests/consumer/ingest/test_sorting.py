import random

import pytest

from consumer.ingest.files import LeftOut, in_time_order, sorting
from schemas.errors import UserError
from schemas.messages.reading import Reading, Reason, Rejection, Skipped


@pytest.mark.parametrize("run_rows", [300, 7], ids=["one pass", "several passes"])
def test_a_spilled_sort_is_stable_and_puts_other_rows_first(monkeypatch, run_rows):
    monkeypatch.setattr(sorting, "RUN_ROWS", run_rows)
    monkeypatch.setattr(sorting, "MERGED_RUNS", 4)
    generator = random.Random(1)
    readings = [
        (line, Reading(line % 3, float(generator.randrange(50)), 1.0, 0.1, str(line), (None, 2.0)))
        for line in range(1000)
    ]
    skipped = (1000, Skipped("missing value"))
    expected = [skipped, *sorted(readings, key=lambda row: row[1].time)]
    assert list(in_time_order([*readings, skipped])) == expected


def test_only_a_long_file_needs_the_temporary_folder(monkeypatch, tmp_path):
    monkeypatch.setattr(sorting, "RUN_ROWS", 5)
    monkeypatch.setattr(sorting.tempfile, "tempdir", str(tmp_path / "absent"))
    rows = [(line, Reading(0, float(line), 1.0)) for line in range(6)]
    assert list(in_time_order(rows[:4])) == rows[:4]
    with pytest.raises(UserError, match="No such file or directory; set TMPDIR"):
        list(in_time_order(rows))


def test_left_out_rows_are_counted_with_their_first_lines():
    left_out = LeftOut()
    assert left_out.report() == []
    left_out.add(4, Skipped("missing value"))
    for line in range(20, 10, -1):
        left_out.add(line, Rejection(Reason.BAD_TIME, f"time {line}"))
    assert left_out.report() == [
        "10 rejected (bad_time) at lines 11, 12, 13, 14, 15, ...; the first: time 11",
        "1 skipped (missing value) at line 4",
    ]
