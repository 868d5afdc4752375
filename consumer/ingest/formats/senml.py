"""SenML packs (RFC 8428), with their base fields resolved."""

from typing import Any, ClassVar

from consumer.ingest.formats.base import MessageFormat
from consumer.ingest.formats.payload import check_count
from consumer.ingest.refusal import Refusal
from schemas.limits import ID_CHARACTERS
from schemas.messages.reading import Reason, Rejection, Skipped
from schemas.wording import shown

_RELATIVE_BELOW = 2**28
_NUMBERS = ("bt", "bv", "bs", "t", "v", "s")
_TEXTS = ("bn", "bu", "n", "u")


class SenML(MessageFormat):
    """Gives each record's `name`, `bn`, `n`, `unit`, `time`, `value` and `sum`."""

    paths: ClassVar = {"site": "name", "time": "time"}
    array_is_one_message = True

    def messages(self, parsed: Any, timestamp: float | None) -> list[Any]:
        records = super().messages(parsed, timestamp)
        check_count(len(records))
        base: dict[str, Any] = {"bn": "", "bu": None, "bt": 0, "bv": 0, "bs": 0}
        resolved: list[dict[str, Any] | Rejection | Skipped] = []
        for record in records:
            if not isinstance(record, dict):
                raise Refusal(Reason.UNDECODABLE, f"a SenML record is a map, not {shown(record)}")
            if fault := _fault(record):
                if base.keys() & record.keys():
                    # Every later record would be resolved against the wrong base.
                    raise Refusal(Reason.UNDECODABLE, fault)
                resolved.append(Rejection(Reason.UNDECODABLE, fault))
                continue
            base.update({label: record[label] for label in base if label in record})
            if "v" in record or "s" in record:
                resolved.append(_resolved(record, base, timestamp))
            elif record.keys() & {"vs", "vb", "vd", *base}:
                resolved.append(Skipped("not a number"))
            else:
                resolved.append(Rejection(Reason.MISSING_FIELD, "the SenML record has no v"))
        return resolved


def _fault(record: dict[Any, Any]) -> str | None:
    for label, value in record.items():
        if label in _NUMBERS and (type(value) not in (int, float) or abs(value) > 1e300):
            return f"SenML's {label} is a number, not {shown(value)}"
        if label in _TEXTS and (type(value) is not str or len(value) > ID_CHARACTERS):
            return f"SenML's {label} is short text, not {shown(value)}"
        if isinstance(label, str) and label.endswith("_"):
            return f"SenML forbids reading a record with the unknown label {shown(label)}"
    return None


def _resolved(
    record: dict[Any, Any], base: dict[str, Any], timestamp: float | None
) -> dict[str, Any] | Rejection:
    time = base["bt"] + record.get("t", 0)
    if time < _RELATIVE_BELOW:
        if timestamp is None:
            detail = f"the time {shown(time)} is relative, and there is no Kafka timestamp"
            return Rejection(Reason.BAD_TIME, detail)
        time += timestamp
    return record | {
        "name": base["bn"] + record.get("n", ""),
        "bn": base["bn"],
        "unit": record.get("u", base["bu"]),
        "time": float(time),
        "value": base["bv"] + record["v"] if "v" in record else None,
        "sum": base["bs"] + record["s"] if "s" in record else None,
    }
