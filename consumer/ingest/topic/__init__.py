"""A first network file, drafted from the latest records of a topic. Nothing is committed.

`sample` finds the records' format and `fields` proposes the paths of `[input]`. The fields at those
paths are then written as a file of plain readings, from which the rest is drafted as for any file.
"""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import tomlkit

from consumer.connections.kafka import KafkaConnection
from consumer.connections.probe import peek
from consumer.ingest.draft import Draft, draft
from consumer.ingest.draft.document import Choice, Choices, Document
from consumer.ingest.files.sites import read_sites
from consumer.ingest.topic.fields import ROLES, Proposal
from consumer.ingest.topic.sample import parsed_sample
from schemas.errors import UserError
from schemas.settings.overrides import apply_override
from schemas.wording import counted, listed, one_line

SAMPLED = 5000
# These say where a message has its fields, so they do not apply to the plain readings.
_MAPPING = (*ROLES, "format", "schema", "message", "framed", "decimals", "readings", "where")


def draft_from_topic(
    path: Path, sites_file: Path | None, topic: str, servers: str | None, overrides: Sequence[str]
) -> Draft:
    """With no `sites_file`, the messages must have their places. Raises UserError."""
    if not (records := peek(KafkaConnection.from_environment(servers), topic, SAMPLED)):
        raise UserError(f"the topic {topic} has no messages to go by, or does not exist")
    return draft_from_records(path, sites_file, topic, records, overrides)


def draft_from_records(
    path: Path, sites_file: Path | None, topic: str, records: Sequence[Any], given: Sequence[str]
) -> Draft:
    """The same, from records that have been read."""
    start = {"name": "new", "sites": "", "filter.engine": "moment"}
    document = Document({key: Choice(value) for key, value in start.items()}, given)
    ids = read_sites(sites_file, document.settings().input).ids if sites_file else ()
    choices, messages = parsed_sample(topic, records, path, document)
    proposal = Proposal(topic, messages, ids, document.settings())
    choices |= proposal.choices
    mapping = [each for each in given if _is_mapping(each)]
    others = [f"topics.readings={topic}", *(each for each in given if each not in mapping)]

    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, f"{topic}.jsonl")
        file.write_bytes(msgspec.json.Encoder(enc_hook=_seconds).encode_lines(proposal.readings()))
        try:
            drafted = draft(path, [*filter(None, [sites_file]), file], others, trials=False)
        except UserError as error:
            raise UserError(str(error).replace(str(file), topic)) from None
    text = _with_input(drafted.text.replace(str(file), topic), choices, mapping)
    account = [
        f"{counted(len(messages), 'message')} in its latest {counted(len(records), 'record')}",
        *(f"{role}: {listed(paths)}" for role, paths in proposal.paths.items()),
        f"left out: {listed(proposal.left_out()) or 'nothing'}",
        *(line.replace(str(file), topic) for line in drafted.account),
    ]
    return drafted._replace(text=text, readings=[Path(topic)], account=account)


def _is_mapping(override: str) -> bool:
    key = apply_override({}, override)
    return key[0] == "input" and (len(key) == 1 or key[1] in _MAPPING)


def _seconds(stamp: Any) -> float | None:
    """For msgpack's timestamps and extensions, which JSON has no spelling for."""
    return stamp.to_unix() if hasattr(stamp, "to_unix") else None


def _with_input(text: str, choices: Choices, overrides: Sequence[str]) -> str:
    """The network file with the mapping at the top of its `[input]`."""
    stated: dict[str, Any] = {}
    for override in overrides:
        apply_override(stated, override)
    choices = choices | {f"input.{k}": Choice(v) for k, v in stated.get("input", {}).items()}
    lines = ["[input]"]
    for key, (value, why) in choices.items():
        lines += [f"# {one_line(why)}"] * bool(why)
        # An inline table writes any value on one line, a map included.
        (holder := tomlkit.inline_table())[key.removeprefix("input.")] = value
        lines.append(holder.as_string()[1:-1].strip())
    table = "\n".join(["", *lines, ""])
    return text.replace("\n[input]\n", table, 1) if "\n[input]\n" in text else text + table
