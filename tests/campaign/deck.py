"""Which faults strike, and which strike together.

A volley is a few faults that strike at about the same time, each at a target of its own.
"""

import random

KAFKA, REDIS, REPLICAS, LINK, SENSOR = "kafka", "redis", "replicas", "link", "sensor"
# Each kind's copies in a round of 100, and its targets.
DECK = {
    "upgrade": (1, {KAFKA, REDIS, REPLICAS, LINK, SENSOR}),
    "flush_redis_and_kill_all": (1, {REDIS, REPLICAS, LINK, SENSOR}),
    "kill_a_replica": (4, {REPLICAS}),
    "terminate_a_replica": (3, {REPLICAS}),
    "pause_a_replica": (5, {REPLICAS}),
    "freeze_a_replica": (4, {REPLICAS}),
    "elect_new_leaders": (7, {KAFKA}),
    "restart_a_broker": (2, {KAFKA}),
    "kill_a_broker": (2, {KAFKA}),
    "freeze_a_broker": (3, {KAFKA}),
    "kill_all_brokers": (1, {KAFKA}),
    "roll_the_brokers": (1, {KAFKA}),
    "lose_a_broker": (1, {KAFKA}),
    "empty_a_brokers_disk": (2, {KAFKA}),
    "fail_redis_over": (5, {REDIS}),
    "kill_the_primary": (4, {REDIS}),
    "restart_the_primary": (2, {REDIS}),
    "freeze_the_primary": (3, {REDIS}),
    "flush_redis": (3, {REDIS}),
    "flush_redis_and_kill": (2, {REDIS, REPLICAS}),
    "roll_redis_back_and_kill": (2, {REDIS, REPLICAS}),
    "cut_the_kafka_link": (5, {LINK}),
    "stall_the_kafka_link": (6, {LINK}),
    "cut_the_redis_link": (5, {LINK}),
    "stall_the_redis_link": (5, {LINK}),
    "run_a_clock_fast": (8, {SENSOR}),
    "run_a_clock_slow": (6, {SENSOR}),
    "freeze_a_clock": (7, {SENSOR}),
}
ROUND = sum(copies for copies, _ in DECK.values())
# The rebuild ends the time in which the filters' state is part the old release's.
OPENING = ("upgrade", "flush_redis_and_kill_all")
LOST_VOLLEYS = 2
"""A lost broker stays away for so many more volleys."""
_ALONE = 2


def deal(count, seed):
    """A round's volleys, with `count` faults in all, up to a whole deck."""
    draw = random.Random(f"deal {seed}")
    rest = [name for name, (n, _) in DECK.items() if name not in OPENING for _ in range(n)]
    draw.shuffle(rest)
    names = [*OPENING, *rest][:count]
    opening, rest = names[: len(OPENING)], names[len(OPENING) :]
    # A few strike by themselves, which shows what each kind costs with no other to blame.
    volleys, alone, rest = [], rest[:_ALONE], rest[_ALONE:]
    for leader in (*opening, *alone):
        volleys.append([leader])
    while rest:
        lost = any("lose_a_broker" in volley for volley in volleys[-LOST_VOLLEYS:])
        volley, taken = [], {KAFKA} if lost else set()
        for name in list(rest):
            if taken.isdisjoint(DECK[name][1]):
                taken |= DECK[name][1]
                volley.append(name)
                rest.remove(name)
        volleys.append(volley)
    return [volley for volley in volleys if volley]
