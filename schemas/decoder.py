"""From a Kafka record to readings, and from a reading to a record."""

from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import msgspec

from schemas.inputs.refusal import Refusal
from schemas.inputs.support import check_exposure, check_value
from schemas.network import Network
from schemas.reading import Decoded, Reading, Reason, Rejection
from schemas.wording import shown


class Decoder:
    """Reads one network's messages."""

    def __init__(self, network: Network) -> None:
        self._rows = {site: row for row, site in enumerate(network.sites.ids)}
        self._zone = ZoneInfo(network.settings.window.timezone)
        self._family = network.settings.model.family
        self._varying = network.settings.model.varying

    def decode(
        self, value: bytes | None, key: bytes | None, timestamp: float | None
    ) -> list[Decoded]:
        """One result for each reading in the record. Never raises, and is never empty."""
        if not value:
            return [Rejection(Reason.EMPTY, "the record has no value")]
        is_json = value.lstrip()[:1] in (b"{", b"[")
        try:
            message = msgspec.json.decode(value) if is_json else msgspec.msgpack.decode(value)
        except (ValueError, RecursionError, OverflowError, TypeError):
            return [Rejection(Reason.UNDECODABLE, "the value is neither JSON nor msgpack")]
        items = message if isinstance(message, list) and message else [message]
        return [self.read(item) for item in items]

    def read(self, item: Any) -> Decoded:
        """The reading in one map."""
        if not isinstance(item, dict):
            return Rejection(Reason.UNDECODABLE, f"a reading is a map, not {shown(item)}")
        for name in ("site", "time", "value"):
            if item.get(name) is None:
                return Rejection(Reason.MISSING_FIELD, f"there is no {name}")
        site = self._rows.get(str(item["site"]))
        if site is None:
            return Rejection(Reason.UNKNOWN_SITE, f"{shown(item['site'])} is not a known site")
        reason, name = Reason.BAD_TIME, "time"
        try:
            time = self._time(item["time"])
            reason, name = Reason.BAD_EXPOSURE, "exposure"
            exposure = float(item.get("exposure", 1.0))
            check_exposure(self._family, exposure)
            reason, name = Reason.BAD_VALUE, "value"
            value = float(item["value"])
            check_value(self._family, value, exposure)
            varying = tuple(float(item[key]) if key in item else None for key in self._varying)
        except Refusal as refusal:
            return refusal.rejection
        except (ValueError, TypeError, OverflowError):
            return Rejection(reason, f"the {name} cannot be {shown(item[name])}")
        identity = None if item.get("id") is None else str(item["id"])
        return Reading(site, time, value, exposure, identity, varying)

    def _time(self, time: Any) -> float:
        if isinstance(time, str):
            time = datetime.fromisoformat(time)
        if isinstance(time, datetime):
            return (time if time.tzinfo else time.replace(tzinfo=self._zone)).timestamp()
        if not abs(time) < 1e11:
            raise ValueError
        return float(time)


def encode_reading(reading: Reading, network: Network) -> bytes:
    """What `send` publishes: a message that decodes to `reading`, whatever `[input]` says."""
    varying = zip(network.settings.model.varying, reading.varying, strict=False)
    return msgspec.msgpack.encode(
        {
            "site": network.sites.ids[reading.site],
            "time": reading.time,
            "value": reading.value,
            "exposure": reading.exposure,
            "id": reading.id,
            **{name: value for name, value in varying if value is not None},
        }
    )
