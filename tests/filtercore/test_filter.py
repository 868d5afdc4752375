"""The API for analysts."""

import re
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

import filtercore
from filtercore import Filter, Model, ModelError, Moment, Outputs, Particle, Places
from schemas.snapshot import FORMAT
from tests.filtercore import saved as stored

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "python.md").read_text("utf-8")
SITES = Places([[0, 0], [1, 0], [0, 1]])
SMALL = Particle(samples=40, proposals=10, sweeps=3)


def test_the_pages_example(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], names)
    assert "most surprising site: 2\n" in capsys.readouterr().out
    assert names["rates"][-1] == pytest.approx(np.full(8, 20), rel=0.15)
    assert names["watch"].steps == 61


def test_the_page_lists_exactly_the_public_names():
    table = PAGE.partition("## Public names")[2].partition("## `Filter`")[0]
    listed = re.findall(r"`(\w+)`", " ".join(re.findall(r"(?m)^\|([^|]+)\|", table)))
    assert sorted(listed) == filtercore.__all__


@pytest.mark.parametrize("engine", [SMALL, Moment()], ids=["particle", "moment"])
def test_a_loaded_filter_goes_on_as_it_would_have(engine):
    model = Model(sites=SITES, covariates=("intercept", "weekday"), period_days=0.5)
    outputs = Outputs(thresholds=20, horizons=(2,), targets=Places([[0.5, 0.5]]))
    watch = Filter(model, engine, outputs, start=datetime.fromisoformat("2026-03-01T12:00"))
    counts = np.random.default_rng(0).poisson(20, (8, 3))
    watch.run(counts[:5])
    loaded = Filter.load(watch.save())
    for row in counts[5:]:
        first, second = watch.step(row), loaded.step(row)
        np.testing.assert_equal(
            (first.sites, first.map, first.ahead), (second.sites, second.map, second.ahead)
        )
    assert loaded.steps == 8


@pytest.mark.parametrize(
    ("number", "case"),
    [(n, case) for case, (since, *_) in stored.CASES.items() for n in range(since, FORMAT + 1)],
)
def test_filters_saved_in_every_format_go_on(number, case):
    """Each has taken six periods of counts near 10, 50 and 250."""
    watch = Filter.load((stored.FOLDER / str(number) / f"{case}.filter").read_bytes())
    estimate = watch.step(np.resize([11, 48, 255], len(stored.levels(case))))
    assert watch.steps == 7
    assert np.log(estimate.forecast.mean / stored.levels(case)) == pytest.approx(0, abs=1)
    assert (list(estimate.ahead), estimate.map.exceedance.shape) == ([2], (1,))


def test_bytes_that_cannot_be_loaded():
    saved = Filter(Model(sites=SITES), SMALL).save()
    for data, cause in [
        (b"", "did not come from"),
        (saved[:-1], "damaged or cut short"),
        (saved.replace(b"filter 2", b"filter 3"), "later release"),
    ]:
        with pytest.raises(ModelError, match=cause):
            Filter.load(data)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ({"y": [1, 2, 3]}, r"must be \(periods, 3\)"),
        ({"y": [[1, 2, 3], [1, -2, 3]]}, "row 1: "),
        ({"y": [[1, 2, 3]], "exposure": [1, 2]}, "exposure has shape"),
        ({"y": [[1, 2, 3]], "varying": 1}, "Model.varying"),
        ({"y": [[1, "two", 3]]}, "y must hold numbers"),
    ],
)
def test_bad_data_leaves_the_filter_as_it_was(data, cause):
    watch = Filter(Model(sites=SITES), SMALL)
    before = watch.save()
    with pytest.raises(ModelError, match=cause):
        watch.run(**data)
    assert watch.save() == before


@pytest.mark.parametrize(
    ("model", "outputs", "cause"),
    [
        ({"covariates": ("season",)}, {}, "pass start="),
        ({"covariates": "intercept"}, {}, "covariates"),
        ({"family": "normal"}, {}, "family"),
        ({"sites": Places([1, 2])}, {}, "coordinates has shape"),
        ({"sites": Places([[174, -36]], on_globe=True)}, {}, "latitude then longitude"),
        ({}, {"thresholds": [1, 2]}, "thresholds has shape"),
        ({}, {"interval": 90}, "such as 0.9"),
        ({}, {"horizons": (0,)}, "horizons"),
    ],
)
def test_a_mistaken_model(model, outputs, cause):
    with pytest.raises(ModelError, match=cause):
        Filter(Model(**{"sites": SITES} | model), SMALL, Outputs(**outputs))


@pytest.mark.parametrize("engine", [SMALL, Moment()], ids=["particle", "moment"])
def test_a_look_leaves_the_filter_as_it_was(engine):
    watch = Filter(Model(sites=SITES), engine)
    watch.run(np.random.default_rng(0).poisson(200, (5, 3)))
    saved = watch.save()
    rates = watch.look([50, np.nan, 75], exposure=0.25).sites.rate.mean
    assert rates[0] < rates[2]
    assert rates == pytest.approx([200, 225, 250], rel=0.2)
    assert watch.save() == saved


@pytest.mark.parametrize("engine", [SMALL, Moment()], ids=["particle", "moment"])
def test_sites_are_added_after_the_others_and_saved_with_them(engine):
    watch = Filter(Model(sites=SITES), engine)
    watch.run(np.random.default_rng(0).poisson(200, (8, 3)))
    with pytest.raises(ModelError, match="the same on_globe"):
        watch.add_sites(Places([[1, 1]], on_globe=True))
    grid = watch.diagnostics.phi_grid
    watch.add_sites(Places([[1, 1], [0.5, 1.5]]), thresholds=[100, 400])
    loaded = Filter.load(watch.save())
    estimate = watch.step([200, 200, 200, 200, np.nan])
    assert estimate.forecast.mean[3] == pytest.approx(200, rel=0.15)
    assert estimate.sites.exceedance == pytest.approx([*[np.nan] * 3, 1, 0], abs=0.02, nan_ok=True)
    assert watch.diagnostics.phi_grid.tolist() == grid.tolist()
    assert (
        loaded.step([200, 200, 200, 200, np.nan]).sites.rate.mean[4] == estimate.sites.rate.mean[4]
    )
