# ruff: noqa: E501
import pytest
from hypothesis import given
from hypothesis import strategies as st

from consumer.pipeline.windows.calendar import Calendar
from schemas.settings.window import WindowSettings
from tests.consumer.pipeline.windows.feed import epoch


def calendar(period, timezone="UTC"):
    return Calendar(WindowSettings(period=period, timezone=timezone))


@pytest.mark.parametrize(
    ("period", "zone", "moment", "start", "end"),
    [
        ("1w", "UTC", "2026-03-08T23:59:59", "2026-03-02T00:00:00+00:00", "2026-03-09T00:00:00+00:00"),
        ("15m", "UTC", "2026-03-08T10:15:00", "2026-03-08T10:15:00+00:00", "2026-03-08T10:30:00+00:00"),
        ("1h", "Asia/Kolkata", "2026-03-08T10:15:00", "2026-03-08T15:00:00+05:30", "2026-03-08T16:00:00+05:30"),
        ("1d", "Pacific/Auckland", "2022-09-25T00:00:00", "2022-09-25T00:00:00+12:00", "2022-09-26T00:00:00+13:00"),
        ("1mo", "Europe/Paris", "2024-02-29T23:30:00", "2024-03-01T00:00:00+01:00", "2024-04-01T00:00:00+02:00"),
        ("3mo", "UTC", "1969-12-31T23:59:59", "1969-10-01T00:00:00+00:00", "1970-01-01T00:00:00+00:00"),
        # This day had no midnight.
        ("1d", "America/Sao_Paulo", "2018-11-04T12:00:00", "2018-11-04T01:00:00-02:00", "2018-11-05T00:00:00-02:00"),
    ],
)  # fmt: skip
def test_periods_follow_the_local_calendar(period, zone, moment, start, end):
    periods = calendar(period, zone)
    index = periods.index(epoch(moment))
    assert [periods.stamp(periods.start(index + i)).isoformat() for i in (0, 1)] == [start, end]


@given(
    period=st.sampled_from(["1s", "15m", "6h", "1d", "3d", "1w"]),
    zone=st.sampled_from(["UTC", "America/St_Johns", "Pacific/Apia", "Australia/Lord_Howe"]),
    moment=st.integers(0, 4_000_000_000),
)
def test_every_moment_lies_in_its_period(period, zone, moment):
    periods = calendar(period, zone)
    index = periods.index(moment)
    assert periods.start(index) <= moment < periods.start(index + 1)


def test_a_date_that_recurs_after_midnight_belongs_to_the_new_day():
    periods = calendar("1d", "America/St_Johns")
    midnight, half_past = epoch("2006-10-29T02:30:00"), epoch("2006-10-29T03:00:00")
    assert periods.local(half_past).day == 28
    assert periods.index(half_past) == periods.index(midnight)


def test_the_day_number_is_local():
    periods = calendar("1d", "Pacific/Auckland")
    assert periods.day(periods.index(epoch("1970-01-10T13:00:00"))) == 10


@pytest.mark.parametrize("period", ["7m", "36h", "500ms", "daily"])
def test_a_period_that_does_not_fit_the_day_is_refused(period):
    with pytest.raises(ValueError, match=f"period: '{period}'"):
        WindowSettings(period=period)


@pytest.mark.parametrize(
    ("period", "day", "start"),
    [("1w", "sunday", "2026-03-01"), ("1w", "thursday", "2026-02-26"), ("1d", "sunday", "2026-03-04")],
)  # fmt: skip
def test_a_week_starts_on_any_day(period, day, start):
    weeks = Calendar(WindowSettings(period=period, week_start=day))
    assert weeks.spell(weeks.start(weeks.index(epoch("2026-03-04T12:00:00")))).startswith(start)
