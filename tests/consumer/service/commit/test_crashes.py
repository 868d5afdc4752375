"""kill -9 at each step of docs/guarantees.md."""

import random
import time

from tests.consumer.service.faulty import POINTS
from tests.consumer.service.rig import OUTPUTS, days


def test_scenario_08_a_kill_at_each_point_of_the_commit(new_rig):
    rig = new_rig(more=OUTPUTS)
    rig.send(days(0, 1))
    for step, point in enumerate(POINTS):
        rig.send_raw([b"garbage"])
        rig.send(days(step + 1, step + 2))
        # A group of its own spares each replica the wait for the last one's session.
        replica = rig.start(fault=f"kill {point} {step}", FIELDWATCH_GROUP=f"{rig.name}-{step}")
        assert replica.process.wait(120) == -9
        assert f"fault: kill at {point}" in replica.output()

        # An estimate, its map and its alerts appear together, and only with the commit.
        has_committed = point in ("after-commit", "after-confirm")
        published = len(rig.estimates(step + 1 if has_committed else 0))
        assert (published == step + 1) == has_committed
        rig.assert_published(rig.topics.maps, published)
        rig.assert_published(rig.topics.alerts, published)

    replica = rig.serve()
    rig.send(days(len(POINTS) + 1, len(POINTS) + 2))
    periods = len(POINTS) + 1
    rig.assert_exact(periods)
    assert len(rig.assert_published(rig.topics.maps, periods)) == periods
    assert len({alert["step"] for alert in rig.assert_published(rig.topics.alerts, periods)}) >= 4
    assert [each["origin"]["offset"] for each in rig.rejected()] == list(
        range(6, 7 * periods - 1, 7)
    )
    assert rig.metric(replica, "restores_total", source="snapshot") == 1


def test_scenario_08_kills_at_random(new_rig):
    rig, chance, day = new_rig(partitions=2, idle="1h"), random.Random(8), 0

    def send_a_day():
        nonlocal day
        rig.send(days(day, day + 1, "a"), partition=0)
        rig.send(days(day, day + 1, "bc"), partition=1)
        day += 1

    for round_ in range(3):
        replica = rig.start(FIELDWATCH_GROUP=f"{rig.name}-{round_}")
        rig.wait_for_state(replica, "running")
        for _ in range(chance.randint(5, 20)):
            send_a_day()
            time.sleep(chance.uniform(0, 0.1))
        replica.stop(kill=True)
    send_a_day()
    rig.serve()
    rig.assert_exact(day - 1)
    assert rig.rejected() == []
