"""`[alerts]`: what is watched for, and how readily an alert is raised and cleared."""

from typing import Annotated, get_args

from msgspec import Meta

from schemas.messages.alert import Kind
from schemas.settings.section import Count, Section


class AlertSettings(Section, frozen=True, kw_only=True):
    """What is watched for, and how readily an alert is raised and cleared."""

    kinds: tuple[Kind, ...] = get_args(Kind)
    probability: Annotated[float, Meta(gt=0, lt=1)] = 0.9
    false_alarms: Annotated[float, Meta(gt=0, le=0.5)] = 0.01
    min_count: Annotated[float, Meta(ge=0)] = 5.0
    warm_up: Annotated[int, Meta(ge=0)] = 7
    silent_after: Count = 3
    clear_after: Count = 3
