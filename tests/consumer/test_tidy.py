import csv
import io
from datetime import UTC, datetime

import pytest

from consumer.tidy import TidyWriter
from schemas.messages.estimate import Estimate, Forecast, SiteEstimate, Summary

STATE, RATE = Summary(-1.0, 0.5, -2.0, 0.0), Summary(4.0, 1.0, 3.0, 6.0)


def written(*sites, periods=1, stream=None):
    stream = stream or io.StringIO(newline="")
    writer = TidyWriter(stream)
    for step in range(periods):
        start, end = (datetime(2026, 3, step + day, tzinfo=UTC) for day in (1, 2))
        unused = {"interval": 0.9, "parameters": None, "diagnostics": None}
        writer.write(Estimate(network="n", step=step, start=start, end=end, sites=sites, **unused))
    stream.seek(0)
    return stream


def test_a_row_for_each_period_and_site():
    heard = SiteEstimate("a", 7, 2.0, STATE, RATE, Forecast(8, 3, 14, -2.1, 0.4, 0.7), 0.25)
    silent = SiteEstimate("b", None, 0.0, STATE, RATE, None)
    rows = list(csv.DictReader(written(heard, silent, periods=2)))
    assert [row["step"] + row["site"] for row in rows] == ["0a", "0b", "1a", "1b"]
    expected = {"start": "2026-03-02T00:00:00Z", "y": "7", "state_mean": "-1.0"}
    expected |= {"rate_upper": "6.0", "forecast_p_high": "0.7", "exceedance": "0.25"}
    assert expected.items() <= rows[2].items()
    assert (rows[1]["y"], rows[1]["exposure"], rows[1]["forecast_mean"]) == ("", "0.0", "")


@pytest.mark.parametrize(
    ("site", "cell"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("a;=1", "a;'=1"),
        ("a\r=1", "a\n'=1"),
        ("-12", "-12"),
        ('Quay, "lower"', 'Quay, "lower"'),
    ],
)
def test_a_site_id_stays_text(site, cell):
    (row,) = csv.DictReader(written(SiteEstimate(site, 1, 1.0, STATE, RATE, None)))
    assert row["site"] == cell


def test_the_output_is_utf8_whatever_the_locale():
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    written(SiteEstimate("Łódź", None, 0.0, STATE, RATE, None), stream=stream)
    assert "Łódź".encode() in stream.buffer.getvalue()
