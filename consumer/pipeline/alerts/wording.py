"""The sentences that describe a change and a cluster."""

from collections.abc import Sequence
from datetime import datetime, time

from schemas.messages.alert import Change, Kind, Reach

_NAMED = 3
_REACH: dict[Reach, str] = {
    "shared": "Neighbouring sites share it.",
    "alone": "Its neighbours do not share it, so look at the site or its sensor.",
    "unclear": "It is not yet clear whether its neighbours share it.",
}


def rounded(value: float) -> str:
    """Three figures, or a whole number."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def change_sentence(site: str, change: Change) -> str:
    """For evidence that was added up, of which the latest reading alone may show little."""
    # A difference's sign is put into words.
    sign = -1 if change.scale == "difference" and change.size < 0 else 1
    least, most = sorted((sign * change.lower, sign * change.upper))
    return (
        f"{site} has had {_amount(change.scale, change.size)} since {_moment(change.onset)} "
        f"(probably {rounded(least)} to {rounded(most)})."
    )


def cluster_sentence(
    kind: Kind, names: Sequence[str], typical: Change, extent: str | None, count: int
) -> str:
    """`names` are the first of `count` sites, and `typical` stands for all of their changes."""
    listed = [*names[:_NAMED], *([f"{count - _NAMED:,} more"] if count > _NAMED else [])]
    where = f"{', '.join(listed[:-1])} and {listed[-1]}" if count > 1 else listed[0]
    within = f", within {extent} of their centre" if extent else ""
    return (
        f"A {kind} at {where}{within}: {_amount(typical.scale, typical.size)} "
        f"since {_moment(typical.onset)}. {_REACH[typical.reach]}"
    )


def _amount(scale: str, size: float) -> str:
    if scale == "difference":
        return f"readings {rounded(abs(size))} {'below' if size < 0 else 'above'} those expected"
    return f"{rounded(size)} times the {'odds' if scale == 'odds ratio' else 'rate'} expected"


def _moment(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d}" if moment.time() == time() else f"{moment:%Y-%m-%d %H:%M}"
