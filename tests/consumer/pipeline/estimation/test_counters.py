"""A running counter's dips, spikes, corrections, wraps and resets book no false count."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import msgpack

from consumer.pipeline.estimation.counters import MOST_HELD
from consumer.pipeline.estimation.estimator import Estimator
from consumer.pipeline.estimation.exposures import Exposures
from consumer.pipeline.windows.aggregate import ClosedPeriod
from consumer.service.http import metrics
from consumer.service.status import Status
from schemas.messages.codec import decode, encode
from schemas.messages.estimate import Counter, Estimate
from schemas.settings import Settings
from schemas.settings.input import InputSettings
from tests.consumer.pipeline.periods import FIRST, published, run

CASES = Path(__file__).parents[3] / "data" / "cases"
DAY, FULL = 86400.0, 2**32 - 1
BY_DAY = Settings(name="n", sites="s", input=InputSettings(exposure_unit="1d"))
differenced = Exposures(BY_DAY).of_counters


def periods(values, each=1, sites=1):
    """The first site's counter is read daily, `each` times in a period. None is no reading."""
    for number, at in enumerate(range(0, len(values), each)):
        samples = [
            (DAY * t, v, 1.0) for t, v in enumerate(values[at : at + each], at) if v is not None
        ]
        zeros, counters = np.zeros(sites), {0: samples} if samples else {}
        yield ClosedPeriod(FIRST + number, zeros, zeros, np.empty((sites, 0)), counters, 1)


def booked(values, each=1):
    """Each period's count and exposure, and the counter at the end."""
    rows, last = [], (None,)
    for period in periods(values, each):
        period, last = differenced(period, last)
        rows.append((period.y[0], period.exposure[0]))
    return np.array(rows), last[0]


def from_(start, *later):
    """Four values that rise by 100 up to `start`, and then the others."""
    return [*range(start - 300, start + 1, 100), *later]


# The values, the count that can be known, and the events. Every counter counts 100 a day.
STORIES = {
    "dip": (from_(5000, 0, 5200), 500, {"dip": 1}),
    "long dip": (from_(5000, *[0] * 30, 8100), 3400, {"dip": 1}),
    "ragged dip": (from_(5000, 900, 17, 3000, 5400), 700, {"dip": 1}),
    "slight dip": (from_(5000, 4990, 5200), 500, {"dip": 1}),
    "dip that counts": (from_(5000, 100, 200, 300, 5400, 5500), 800, None),
    "spike": (from_(5000, FULL, 5200), 500, {"spike": 1}),
    "slight spike": (from_(65000, 65535, 65200), 500, {"spike": 1}),
    "long spike": (from_(5000, *[65535] * 9, 6000), 1300, {"spike": 1}),
    "two spikes": (from_(5000, 65535, FULL, 5300), 600, {"spike": 1}),
    "spike and dip": (from_(5000, 77777, 0, 5300), 600, {"spike": 1}),
    "stuck": (from_(5000, *[65535] * 20), 300, {}),
    "first low": ([0, 5000, 5100, 5200], 200, {"dip": 1}),
    "first high": ([FULL, 5000, 5100, 5200], 200, {"spike": 1}),
    "first full": ([65535, 50, 150, 250], 200, {"spike": 1}),
    "second low": ([5000, 0, 5200, 5300], 300, {"dip": 1}),
    "second high": ([5000, 65535, 5200, 5300], 300, {"spike": 1}),
    "from zero": ([0, 100, 200, 300], 300, {}),
    "correction": (from_(5000, 4997, 5097, 5197), 500, {"correction": 1}),
    "deep correction": (from_(5000, 2000, 2100), 400, {"correction": 1}),
    "two corrections": (from_(5000, 4990, 4980, 5080), 400, {"correction": 2}),
    "dip and correction": (from_(5000, 0, 4900, 5000), 400, {"dip": 1, "correction": 1}),
    "new meter": (from_(5000, 9_000_000, 9_000_100), 400, {"correction": 1}),
    "reset": (from_(5000, 100, 200), 500, {"reset": 1}),
    "reset to zero": (from_(5000, 0, 100), 400, {"reset": 1}),
    "small reset": ([0, 100, 200, 100, 200, 300], 500, {"reset": 1}),
    "outgrown at once": ([90, 190, 100, 200, 300], 400, {"reset": 1}),
    "two resets": (from_(5000, 100, 40, 140), 540, {"reset": 2}),
    "reset in silence": (from_(5000, *[None] * 9, 250, 350), 650, {"reset": 1}),
    "spike and reset": (from_(5000, FULL, 50, 150), 450, {"spike": 1, "reset": 1}),
    "wrap in silence": (from_(65000, *[None] * 9, 464, 564), 1400, {"wrap": 1}),
    "dip before a wrap": (from_(65300, 0, 65500, 64), 600, {"dip": 1, "wrap": 1}),
    **{
        f"wrap at {top}": (from_(top - 30, 70, 170), 500, {"wrap": 1})
        for top in (2**15, 2**16, 2**24, 2**31, 2**32, 10**6)
    },
}


@pytest.mark.parametrize("each", [1, 2, 5, 100])
@pytest.mark.parametrize("story", STORIES)
def test_each_kind_is_told_apart_wherever_the_periods_end(story, each):
    values, total, events = STORIES[story]
    rows, counter = booked(values, each)
    assert rows[:, 0].sum() == total
    assert rows[:, 0] == pytest.approx(100 * rows[:, 1])
    # A dip that goes on counting passes for a reset if its period ends first.
    assert counter.events in (
        [events] if events is not None else [{"dip": 1}, {"dip": 1, "reset": 1}]
    )


@pytest.mark.parametrize("each", [1, 3])
@pytest.mark.parametrize(
    "counts",
    [
        [100] * 5 + [5000] * 5,
        [100] * 5 + [5000] + [100] * 4,
        [0] * 9 + [500] * 4,
        [1, 0, 0, 1, 0, 0, 400, 0, 0, 0, 0],
        [4**n for n in range(12)],
    ],
    ids=["lasting", "burst", "from zero", "storm", "epidemic"],
)
def test_a_true_rise_is_booked_whole(counts, each):
    rows, counter = booked(np.cumsum([700, *counts]).tolist(), each)
    assert rows.sum(axis=0).tolist() == [sum(counts), len(counts)]
    assert not counter.events


@pytest.mark.parametrize("seed", range(5))
def test_random_faults_book_no_false_count_and_lose_only_their_own_step(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        rate, each = rng.choice([3, 40, 1000]), rng.choice([1, 2, 24])
        counts = rng.poisson(rate * rng.gamma(20, 1 / 20, 120))
        values, unknown = 200 * rate + counts.cumsum(), 0
        for at in range(10, 110, 12):
            kind, length = rng.integers(5), rng.integers(1, 5)
            if kind < 3:
                values[at : at + length] = (0, values[at - 1] // 9, FULL)[kind]
            elif values[at - 1] > 100 * rate:
                values[at:] -= counts[at] + 2 * rate if kind == 3 else values[at - 1]
                unknown += counts[at] + 2 * rate
        rows = booked(values.tolist(), each)[0]
        assert 0 <= counts[1:].sum() - rows[:, 0].sum() <= 2 * unknown
        assert rows[:, 0].sum() / rows[:, 1].sum() == pytest.approx(counts.mean(), rel=0.05)


@settings(max_examples=300, derandomize=True)
@given(
    st.lists(
        st.none() | st.integers(0, 300) | st.sampled_from([0, 65535, 65500, FULL, 1e15, -7.5]),
        max_size=40,
    ).map(lambda values: [5, *values]),
    st.integers(1, 9),
)
def test_any_values_give_counts_that_the_filter_can_take(values, each):
    rows, counter = booked(values, each)
    assert np.isfinite(rows).all()
    assert (rows >= 0).all()
    assert not rows[rows[:, 1] == 0].any()
    assert len(counter.held) <= MOST_HELD


def test_a_counter_that_starts_with_several_zeros_does_not_book_its_total():
    assert booked([0, 0, 0, 5000, 5100, 5200])[0][:, 0].sum() == 200


def test_a_counter_of_the_first_format_goes_on():
    old = msgpack.decode(msgpack.encode({"time": -DAY, "value": 4900.0}), type=Counter)
    period = differenced(next(periods([5000, 0, 5200], each=3)), (old,))[0]
    assert (period.y[0], period.exposure[0]) == (300, 3)


def test_undecided_values_outlive_a_snapshot_and_a_rebuild_and_reach_the_metric(network):
    built = network("filter.engine=moment", "input.kind=counter", "input.exposure_unit=1d")
    closed = list(periods(from_(5000, 0, None, 0, 5400, 100, 200, 5700, 5690, 5790), sites=3))
    estimator, outputs = Estimator(built), run(built, closed)[1]
    memory = estimator.start()
    for cut, output in enumerate(outputs[:-1], 1):
        memory = estimator.refit(memory, decode(encode(output.estimate), Estimate))
        later = run(built, closed[cut : cut + 2], estimator.load(estimator.dump(memory)))[1]
        assert published(later) == published(outputs[cut : cut + 2])

    status = Status("test", built)
    status.estimate = outputs[-1].estimate
    value = metrics.registry(lambda: [status]).get_sample_value
    kinds = {"dip": 2, "correction": 1, "reset": 1, "wrap": 0}
    for kind, count in kinds.items():
        assert value("fieldwatch_counter_events_total", {"network": "test", "kind": kind}) == count


def test_a_total_that_reads_zero_once_raises_no_alert(command, tmp_path):
    files = (CASES / "counter-dip" / name for name in ("network.toml", "readings.csv"))
    out, err = command("replay", *files, "--alerts", tmp_path / "alerts")
    site = json.loads(out.splitlines()[10])["sites"][0]
    assert (site["y"], site["exposure"]) == (128, 60)
    assert not (tmp_path / "alerts").read_text()
    assert "1 dip (at 'a')" in err


def test_daily_totals_get_rates_per_day_and_a_note_of_their_correction(command, tmp_path):
    sites, readings = (CASES / "cumulative-correction" / f"{n}.csv" for n in ("sites", "readings"))
    command("init", sites, readings, "-o", tmp_path / "network.toml")
    assert (
        "last value at 'a' is not booked"
        in command("replay", tmp_path / "network.toml", readings).err
    )
    (longer := tmp_path / "longer.csv").write_text(readings.read_text() + "a,2026-04-04,11277\n")
    out, err = command("replay", tmp_path / "network.toml", longer)
    found = [json.loads(line)["sites"][0] for line in out.splitlines()]
    assert {(site["y"], site["exposure"]) for site in found} == {(None, 0), (40, 1)}
    assert found[-1]["rate"]["mean"] == pytest.approx(40, rel=0.1)
    assert "1 correction (at 'a')" in err
