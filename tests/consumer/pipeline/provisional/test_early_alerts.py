"""Looks through the whole estimator: early alerts, and what a snapshot or a rebuild keeps."""

import numpy as np
import pytest

from consumer.pipeline.estimation.estimator import Estimator
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.due import ClosedPeriod, Look
from filtercore.model.families import FAMILIES
from schemas.messages.codec import decode, encode
from schemas.messages.estimate import Estimate
from tests.consumer.pipeline.periods import FIRST, published

SIX = "site,x,y\n" + "".join(f"s{i},{i % 3},{i // 3}\n" for i in range(6))
SETTINGS = ("filter.engine=moment", "model.covariates=intercept,site", "window.provisional=4h")
CYCLE, QUIET = np.array([20, 60, 900, 700, 500, 100])[:, None], 18


def period(number, counts):
    slots = np.array([counts, np.ones_like(counts)], dtype=float)
    return ClosedPeriod(number, *slots.sum(axis=1), np.empty((6, 0)), {}, counts.size, slots)


def day(built, memory, factors=1.0, looked=True, first=FIRST):
    """The memory after one more day, and that day's outputs."""
    estimator, calendar, outputs = Estimator(built), Calendar(built.settings.window), []
    rng, number = np.random.default_rng(memory.step), first + memory.step
    counts = rng.poisson(CYCLE * np.exp(rng.normal(0, 0.1, 6)) * factors)
    for count in range(1, len(counts)) if looked else ():
        look = Look(period(number, counts[:count]), calendar.start(number) + count * 4 * 3600)
        memory, output = estimator.look(memory, look)
        outputs.append(output)
    memory, output = estimator.step(memory, period(number, counts))
    return memory, [*outputs, output]


def factors(slots, sites, factor):
    found = np.ones((6, 6))
    found[slots, sites] = factor
    return found


@pytest.fixture(scope="module")
def quiet(network):
    built = network(*SETTINGS, "estimates.threshold=900", sites=SIX)
    memory, outputs = Estimator(built).start(), []
    for _ in range(QUIET):
        memory, (output,) = day(built, memory, looked=False)
        outputs.append(output)
    return built, memory, outputs


def alerts(outputs, kind="rise"):
    return [alert for output in outputs for alert in output.alerts if alert.kind == kind]


def test_the_small_hours_foretell_the_whole_day(quiet):
    *looks, final = day(*quiet[:2])[1]
    assert [alert for output in looks for alert in output.alerts] == []
    rates = np.array([[s.rate.mean for s in each.estimate.sites] for each in (looks[0], final)])
    assert rates[0] == pytest.approx(rates[1], rel=0.3)
    assert all(site.y < 50 and site.rate.lower > 200 for site in looks[0].estimate.sites)
    widths = [each.estimate.sites[0].rate.sd for each in looks]
    assert widths[0] > 3 * widths[-1]


def test_a_leak_is_raised_once_and_early_with_the_id_that_the_close_would_give(quiet):
    leak = factors(np.s_[2:], 4, 6)
    outputs = day(*quiet[:2], leak)[1]
    (early,), (late,) = alerts(outputs), alerts(day(*quiet[:2], leak, looked=False)[1])
    assert (early.id, early.cluster.id, early.site) == (late.id, late.cluster.id, "s4")
    assert (early.as_of.hour, early.change.onset.hour, late.as_of) == (12, 8, None)
    assert early.change.lower < 6 < early.change.upper
    assert early.numbers.keys() == late.numbers.keys()
    assert outputs[-1].estimate.sites[4].alerts["rise"] == early.since


def test_a_level_is_raised_early_when_the_whole_day_will_probably_be_above_it(quiet):
    (level,) = alerts(day(*quiet[:2], factors(np.s_[:], 4, 5))[1], "level")
    assert (level.site, level.event) == ("s4", "raised")
    assert level.as_of.hour <= 16


def test_an_early_alert_that_the_day_does_not_bear_out_is_cleared_at_its_close(quiet):
    memory, outputs = day(*quiet[:2], factors(0, 4, 8) * factors(np.s_[1:], 4, 0.85))
    raised, cleared = alerts(outputs)
    assert (raised.as_of.hour, cleared.event, cleared.id) == (4, "cleared", raised.id)
    assert (cleared.cluster.id, cleared.cluster.open, cleared.as_of) == (raised.cluster.id, 0, None)
    assert "does not bear out" in cleared.message
    assert memory.alerts.open == ()


def test_a_snapshot_and_a_refit_of_the_final_estimates_change_nothing(quiet):
    built, memory, outputs = quiet
    memory, last = day(built, memory, factors(np.s_[2:], 4, 3) * factors(np.s_[3:], 5, 3))
    assert len({(alert.as_of, alert.cluster.id) for alert in alerts(last)}) == 2
    estimator = Estimator(built)
    refitted = estimator.start()
    for output in (*outputs, last[-1]):
        refitted = estimator.refit(refitted, decode(encode(output.estimate), Estimate))

    def later(memory):
        outputs = []
        for step in range(4):
            memory, more = day(built, memory, looked=step == 0)
            outputs += more
        return outputs

    wanted = later(memory)
    assert [alert.cluster.open for alert in alerts(wanted)][-1] == 0
    assert published(later(refitted)) == published(wanted)
    assert published(later(Estimator.load(Estimator.dump(memory)))) == published(wanted)


@pytest.mark.parametrize(("date", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_a_profile_keeps_to_the_local_clock_when_it_changes(network, date, hours):
    built = network(*SETTINGS, "window.provisional=1h", "window.timezone=Europe/Paris", sites=SIX)
    estimator, calendar = Estimator(built), Calendar(built.settings.window)
    last = calendar.index(float(np.datetime64(f"{date}T12", "s").astype(float)))
    memory, rng = estimator.start(), np.random.default_rng(0)
    for number in range(last - 9, last + 1):
        times = np.arange(calendar.start(number), calendar.start(number + 1), 3600)
        rush = np.array([[2000 if calendar.local(time).hour == 8 else 100] for time in times])
        counts = rng.poisson(rush * np.ones(6))
        if number < last:
            memory, _ = estimator.step(memory, period(number, counts))
    assert len(counts) == hours
    for count in range(7, 12):
        _, output = estimator.look(memory, Look(period(last, counts[:count]), times[count]))
        assert output.alerts == ()
        rates = [site.rate.mean for site in output.estimate.sites]
        assert rates == pytest.approx(counts.mean(axis=0), rel=0.05)


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_has_looks_with_gaps_and_a_site_that_reports_once_a_day(network, name):
    settings = ["model.dispersion=0.05"] * (FAMILIES[name].dispersion_is is not None)
    built = network(*SETTINGS, f"model.family={name}", *settings, sites=SIX)
    family = FAMILIES[name](*[0.05] * len(settings))
    estimator, calendar = Estimator(built), Calendar(built.settings.window)
    memory, rng = estimator.start(), np.random.default_rng(0)

    def summed(number, slots):
        return ClosedPeriod(number, *slots.sum(axis=1), np.empty((6, 0)), {}, 36, slots)

    for number in range(FIRST, FIRST + 11):
        exposure = 40.0 * (rng.random((6, 6)) < 0.9)
        exposure[:, 0], exposure[:, 1] = [40, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 40]
        x = np.log(CYCLE) / 2 - 1.7 + rng.normal(0, 0.1, 6)
        slots = np.array([np.where(exposure > 0, family.draw(x, exposure, rng), 0), exposure])
        if number in (FIRST, FIRST + 1, FIRST + 10):
            look = Look(summed(number, slots[:, :3]), calendar.start(number) + 12 * 3600)
            _, output = estimator.look(memory, look)
            rates = [site.rate for site in decode(encode(output.estimate), Estimate).sites]
            assert all(rate.lower < rate.upper for rate in rates)
        memory, final = estimator.step(memory, summed(number, slots))
    assert output.alerts == ()
    finals = [site.rate.mean for site in final.estimate.sites]
    assert [rate.mean for rate in rates][2:] == pytest.approx(finals[2:], rel=0.5, abs=0.2)
