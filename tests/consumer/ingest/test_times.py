from datetime import UTC, datetime

import msgpack
import pytest

from consumer.ingest.decoder import Decoder
from schemas.messages.reading import Reason

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()
HOUR = 3600
NEW_YORK_MIDNIGHT = NOON - 7 * HOUR


@pytest.fixture
def read(network_with):
    def read(time, *overrides):
        decoder = Decoder(network_with("window.timezone=America/New_York", *overrides))
        (result,) = decoder.decode(msgpack.packb({"site": "a", "time": time, "value": 1}), None, 0)
        return result

    return read


@pytest.mark.parametrize(
    ("time", "expected"),
    [
        ("2026-03-01t12:00:00z", NOON),
        (" 2026-03-01T17:30:00,5+05:30 ", NOON + 0.5),
        ("2026-03-01 04:00:00-08", NOON),
        ("2026-03-01 12:00:00 +0000 UTC", NOON),
        ("Sun Mar 01 2026 13:00:00 GMT+0100 (Central European Standard Time)", NOON),
        ("Sun Mar  1 12:00:00 UTC 2026", NOON),
        ("01/Mar/2026:12:00:00 +0000", NOON),
        ("2026-03-01 13:00 Europe/Paris", NOON),
        ("2026-03-01T12:00:00Z/PT1H", NOON),
        ("2026-03-01 07:00", NOON),
        ("2026-03-01 7am", NOON),
        ("2026-03-01 07:00 EST", NOON),
        ("2026-03-01 08:00 EDT", NOON),
        ("2026年3月1日 7:00", NOON),
        ("2026-03-01", NEW_YORK_MIDNIGHT),
        ("2026-02-28 24:00", NEW_YORK_MIDNIGHT),
        ("2026-W09-7", NEW_YORK_MIDNIGHT),
        ("2026-W10", NEW_YORK_MIDNIGHT + 24 * HOUR),
        (20260301, NEW_YORK_MIDNIGHT),
        ("20260301070000", NOON),
        ("03/03/2026", NEW_YORK_MIDNIGHT + 48 * HOUR),
        ("2/28/2026", NEW_YORK_MIDNIGHT - 24 * HOUR),
        ("2026-11-01 01:30", datetime(2026, 11, 1, 5, 30, tzinfo=UTC).timestamp()),
        (msgpack.Timestamp(int(NOON), 250_000_000), NOON + 0.25),
        (NOON + 0.5, NOON + 0.5),
        (int(NOON) * 10**3 + 500, NOON + 0.5),
        (int(NOON) * 10**6, NOON),
        (NOON * 1e9, NOON),
        (0, 0),
    ],
)
def test_a_time(read, time, expected):
    assert read(time).time == expected


@pytest.mark.parametrize(
    "time",
    ["2026-03-01T11:59:59.999999999Z", "2026-03-01T11:59:60Z", int(NOON) * 10**9 - 1],
)
def test_the_last_instant_of_a_period_stays_in_it(read, time):
    assert NOON - 0.001 < read(time).time < NOON


@pytest.mark.parametrize(
    "time",
    [
        *("12:00", "March 2026", "1 March", "2026-03-01 25:00", "2026-03-01 13:00 PM"),
        *("2026-03-01 12:00 CST", "2026-03-01+12:00", "2026-03-01 or so", "13/13/2026"),
        *("0001-01-01T00:00:00Z", "9999-12-31", "9" * 300, float("nan"), True, [2026], b"2026"),
        msgpack.Timestamp(2**62),
    ],
)
def test_what_is_not_a_time_is_never_guessed_at(read, time):
    assert read(time).reason == Reason.BAD_TIME


def test_a_date_that_could_be_either_way_round(read):
    assert "input.date_order" in read("03/01/2026").detail
    assert read("03/01/2026", "input.date_order=mdy").time == NEW_YORK_MIDNIGHT
    assert read("01/03/2026", "input.date_order=dmy").time == NEW_YORK_MIDNIGHT
    assert read("26/03/01", "input.date_order=ymd").time == NEW_YORK_MIDNIGHT
    assert read("2/28/2026", "input.date_order=dmy").reason == Reason.BAD_TIME


def test_a_declared_unit_or_format(read):
    assert read(86_400_000, "input.time_unit=ms").time == 86_400
    assert read(20260301, "input.time_unit=s").time == 20260301
    assert read(int(NOON) * 1000, "input.time_unit=s").reason == Reason.BAD_TIME
    assert read(2026030107, "input.time_format=%Y%m%d%H").time == NOON
    assert read("2026-03-01T12:00:00Z", "input.time_format=%Y%m%d%H").time == NOON
