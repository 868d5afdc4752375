"""The exception to the rule that it takes two sites to move the watermark."""

from collections.abc import Mapping
from math import inf

from consumer.pipeline.windows.aggregate import WindowAggregate
from consumer.pipeline.windows.calendar import Calendar
from consumer.pipeline.windows.sensors import Sensors
from consumer.pipeline.windows.watermark import Watermark
from consumer.pipeline.windows.witness import FIRST, SITE
from schemas.settings.window import DAY

# How many periods a site must have to itself before it is followed through a backfill.
_LONE_PERIODS = 4


def follow_lone_site(
    watermark: Watermark,
    calendar: Calendar,
    periods: Mapping[int, WindowAggregate],
    sensors: Sensors,
) -> None:
    """Believe the one site that is still reporting, as far as it has gone step by step."""
    (claim, site), *others = watermark.claims() or [(-inf, -1)]
    if claim <= watermark.latest:
        return
    if not others:
        watermark.believe(claim)
        return
    followed = others[0][0] <= watermark.latest - _LONE_PERIODS * calendar.length
    if not followed and watermark.quiet < watermark.idle:
        return
    # After a long silence, a gap is more likely an outage than a sensor's clock leaping.
    reach = inf if watermark.quiet >= max(calendar.reach, DAY) else calendar.reach
    # A site that was already far ahead while others were heard has a fast clock.
    runs = (run for panel in watermark.panels.values() for run in panel if run[SITE] == site)
    if min(run[FIRST] for run in runs) > watermark.latest + reach:
        return
    last, steps, claimed = calendar.index(watermark.latest), 0, calendar.index(claim)
    for number in sorted(n for n in periods if last < n <= claimed):
        if (number - last) * calendar.length > reach:
            break
        if sensors.is_among(site, periods[number].sensors):
            last, steps = number, steps + 1
    if steps >= (1 if followed else _LONE_PERIODS):
        watermark.believe(claim if last == claimed else calendar.start(last))
