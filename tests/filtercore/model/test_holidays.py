"""Holidays: which days they are, and that each starts from its site's Sunday."""

import sys
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from filtercore import Filter, Model, ModelError, Moment, Places
from filtercore.model.holidays import is_holiday

SITES = Places(np.random.default_rng(0).random((6, 2)))
MODEL = Model(sites=SITES, covariates=("intercept", "holiday"), holidays=("NZ-AUK",))


def day(text):
    return (date.fromisoformat(text) - date(1970, 1, 1)).days + 0.75


@pytest.mark.parametrize(
    ("entries", "when", "wanted"),
    [
        (("NZ-AUK",), "2024-01-29", True),
        (("nz-auk",), "2024-01-30", False),
        (("NZ",), "2024-01-29", False),
        (("US",), "2021-12-31", True),
        (("DE", "2026-12-24"), "2026-12-24", True),
        (("DE", "2026-12-24"), "2027-12-24", False),
        (("DE",), "0001-01-01", False),
    ],
)
def test_calendars_and_dates(entries, when, wanted):
    assert is_holiday(entries, day(when)) is wanted


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"holidays": ()}, "model.holidays: 'holiday' needs it"),
        ({"holidays": "NZ"}, r"write \('NZ',\)"),
        ({"covariates": ("intercept",)}, "add 'holiday' to model.covariates"),
        ({"holidays": ("1970-01-01", "Atlantis")}, "'Atlantis' is no known calendar"),
        ({"holidays": ("NZ-AKL",)}, "NZ has no region 'AKL'; use one of AUK, "),
        ({"period_days": 7}, "have no weekday"),
    ],
)
def test_a_wrong_setting_is_named(changes, message):
    with pytest.raises(ModelError, match=message):
        Filter(replace(MODEL, **changes), Moment(), start=date(2026, 1, 1))


def test_without_the_package_the_error_names_its_extra_and_dates_still_work(monkeypatch):
    monkeypatch.setitem(sys.modules, "holidays", None)
    assert is_holiday(("2026-05-04",), day("2026-05-04"))
    with pytest.raises(ModelError, match=r"fieldwatch\[holidays\]"):
        is_holiday(("IS",), 0)


def test_the_first_holiday_is_forecast_from_each_site_s_sunday():
    rates = np.full((31, 6), 400.0)
    rates[6::7] = rates[30] = [50, 100, 200, 400, 800, 1600]
    terms = ("intercept", "site", "weekday", "site:weekday", "holiday")
    model = replace(MODEL, covariates=terms, holidays=("2026-04-01",))
    y = np.random.default_rng(0).poisson(rates)
    last = Filter(model, Moment(), start=date(2026, 3, 2)).run(y)[-1]
    assert last.forecast.p_low == pytest.approx(0.5, abs=0.1)
