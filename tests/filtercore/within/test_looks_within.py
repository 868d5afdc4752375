"""The mathematics of looks, given exact forecasts of each period."""

import numpy as np
import pytest

from filtercore.detection.detector import Criteria, Evidence
from filtercore.detection.zones import Zones
from filtercore.engine import Field, Forecast, Summary
from filtercore.model import Places
from filtercore.model.families import Binomial, Gamma, Gaussian, Poisson, Skewed
from filtercore.within import outlook
from filtercore.within.course import Course
from filtercore.within.learning import learnt
from filtercore.within.profile import Profile, Slots

SITES, SLOTS, SD, EDGE = 30, 8, 0.15, 1.6449
CYCLE = np.sin(2 * np.pi * np.arange(SLOTS) / SLOTS)
# A family, its usual x, and each slot's exposure.
CASES = {
    "counts": (Poisson(), 3.5, 1.0),
    "rare counts": (Poisson(), -0.5, 1.0),
    "shares": (Binomial(), -1.0, 200.0),
    "amounts": (Gamma(0.02), 1.0, 1.0),
    "measurements": (Gaussian(0.02), -40.0, 1.0),
}


class World:
    """Sites with one daily cycle on working days, and its opposite at weekends."""

    def __init__(self, case, days=35):
        self.family, self.x, self.exposure = CASES[case]
        self.rng = np.random.default_rng(0)
        zones = Zones(Places(self.rng.random((SITES, 2))))
        floor = 5 if self.family.discrete else -np.inf
        self.criteria = Criteria(
            self.family, zones, np.full(SITES, np.nan), floor, 0.5, 0.9, 7, 3, 3
        )
        totals = np.concatenate([self.draw().y.sum(axis=1) for _ in range(100)])
        self.forecast = totals.mean(), *np.quantile(totals, [0.05, 0.95], method="inverted_cdf")
        self.level = np.full(SITES, self.family.link(totals.mean() / SLOTS / self.exposure))
        self.profile = Profile.of({}, SITES, SLOTS)
        for day in range(days):
            self.learn(self.draw(kind=int(day % 7 > 4)))

    def draw(self, kind=0, shift=0.0):
        x = self.x + (1 - 2 * kind) * CYCLE + SD * self.rng.standard_normal((SITES, 1)) + shift
        exposure = np.full((SITES, SLOTS), self.exposure)
        y = self.family.draw(x + 0.05 * self.rng.standard_normal(x.shape), exposure, self.rng)
        return Slots(y, exposure, np.arange(SLOTS), kind)

    def evidence(self, slots):
        y, exposure, nothing = slots.y.sum(axis=1), slots.exposure.sum(axis=1), np.zeros(SITES)
        forecast = Forecast(*(each + nothing for each in self.forecast), *[nothing] * 3)
        is_open = dict.fromkeys(("rise", "fall"), nothing > 0)
        rate = self.family.rate(self.family.crude(y, exposure)[0])
        return Evidence(y, exposure, rate, nothing * np.nan, forecast, 0.9, is_open, 0, 0)

    def learn(self, slots):
        self.profile = learnt(self.profile, slots, self.evidence(slots), self.criteria)

    def look(self, slots, count):
        slots = slots._replace(y=slots.y[:, :count], exposure=slots.exposure[:, :count])
        return slots, Course(self.profile, slots, self.level, np.full(SITES, SD**2), self.family)

    def interval(self, slots, count):
        """Of the final rate, from a filter that would believe the data."""
        slots, course = self.look(slots, count)
        y, exposure, sd = (each[:, -1] for each in course.completed())
        x = self.family.crude(y, exposure)[0]
        rate = self.family.rate(x)
        field = Field(Summary(x, 0 * x + 0.01, x, x), Summary(rate, 0 * x, rate, rate))
        return outlook.widened(field, sd, self.profile, slots, self.criteria, 0.9).rate[2:]

    def alarms(self, slots, count, budget=0.01):
        slots, course = self.look(slots, count)
        seen = self.evidence(slots)
        return outlook.verdicts(course, self.profile, slots, seen, self.criteria, budget)


@pytest.fixture(scope="module", params=CASES)
def world(request):
    return World(request.param)


@pytest.mark.parametrize("kind", [0, 1], ids=["working day", "weekend"])
@pytest.mark.parametrize("count", [2, 6])
def test_an_interval_holds_the_final_rate_as_often_as_it_says(world, kind, count):
    held = []
    for _ in range(20):
        slots = world.draw(kind)
        (lower, upper), final = world.interval(slots, count), world.evidence(slots).rate
        held += list((lower <= final) & (final <= upper))
    assert np.mean(held) == pytest.approx(0.9, abs=0.06)


def test_all_of_a_periods_looks_keep_to_one_allowance(world):
    alarmed = 0
    for _ in range(40):
        slots = world.draw()
        looks = [world.alarms(slots, count, budget=0.2) for count in range(1, SLOTS)]
        alarmed += sum(any(look[k].alarming.any() for look in looks) for k in ("rise", "fall"))
    # Looks have half of the allowance, so 8 are expected, give or take 3.
    assert alarmed <= 14


@pytest.mark.parametrize("case", ["counts", "shares", "amounts", "measurements"])
@pytest.mark.parametrize(("kind", "side"), [("rise", 1), ("fall", -1)])
def test_a_jump_is_found_within_two_slots_with_its_onset_and_size(case, kind, side):
    world, shift = World(case, days=14), np.zeros((SITES, SLOTS))
    shift[4, 2:] = 1.5 * side
    slots = world.draw(shift=shift)
    assert not world.alarms(slots, 2)[kind].alarming.any()
    verdict = world.alarms(slots, 4)[kind]
    assert np.flatnonzero(verdict.alarming).tolist() == [4]
    found = verdict.findings
    assert (found.steps[4], found.shared[4]) == (2, -1)
    assert found.size[4] == pytest.approx(1.5 * side, abs=0.4)
    # The provisional rate follows the jump.
    middle, final = np.mean(world.interval(slots, 4), axis=0), world.evidence(slots).rate
    assert world.family.link(middle[4]) == pytest.approx(world.family.link(final[4]), abs=0.3)


def test_until_the_profile_is_known_intervals_are_wide_and_nothing_is_raised():
    new, old = World("counts", days=1), World("counts", days=14)
    shift = np.zeros((SITES, SLOTS))
    shift[4] = 3
    slots = new.draw(shift=shift)
    assert not new.alarms(slots, 3)["rise"].alarming.any()
    assert old.alarms(slots, 3)["rise"].alarming[4]
    widths = [np.median(np.diff(each.interval(slots, 3), axis=0)) for each in (new, old)]
    assert widths[0] > 3 * widths[1]


def test_a_shower_raises_nothing_where_most_slots_are_dry(monkeypatch):
    monkeypatch.setitem(CASES, "rain", (Skewed(0.3, 1, 0.1), -0.5, 1.0))
    world = World("rain", days=14)
    slots = world.draw()
    slots.y[4, 5:] = 30
    assert not world.alarms(slots, 7)["rise"].alarming.any()
    world.profile = world.profile._replace(zeros=np.zeros(SITES))
    assert world.alarms(slots, 7)["rise"].alarming[4]


@pytest.mark.parametrize("case", ["counts", "measurements"])
def test_one_absurd_slot_does_not_spoil_a_profile(case):
    world = World(case, days=14)
    before, slots = world.profile.shape[:, 0].copy(), world.draw()
    slots.y[4, 3] = 1e12
    world.learn(slots)
    assert world.profile.shape[4, 0] == pytest.approx(before[4], abs=0.15)
    assert world.profile.variance[4].max() < 0.1
