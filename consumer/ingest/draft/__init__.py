"""A first network file, drafted from a user's sites and readings."""

import os
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import tomlkit
from msgspec import structs

from consumer.ingest.draft.survey import Choice, Survey
from consumer.ingest.draft.zones import choose_zone
from consumer.ingest.files import LeftOut, readings_in
from consumer.ingest.files.sites import read_sites
from consumer.ingest.files.text import InputFile, opened
from consumer.ingest.formats import format_of
from consumer.ingest.network import assemble
from filtercore.build import ENGINES
from filtercore.model.families import FAMILIES
from schemas.errors import UserError
from schemas.messages.reading import Decoded
from schemas.settings import Settings
from schemas.settings.loading import parse_settings
from schemas.settings.overrides import apply_override
from schemas.sites import Sites

_SOURCE = "the new network file"
_GENERIC_NAMES = ("sites", "stations", "sensors", "locations")
_OTHER_FAMILIES = ", ".join(f'"{name}"' for name in sorted(FAMILIES.keys() - {"poisson"}))
_DEFAULTS = {
    "window.period": Choice("1d", 'The span of one estimate. Or "15m", "1h", "1w" and so on.'),
    "window.timezone": Choice("UTC", "Where days begin, and the zone of times that name none."),
    "model.family": Choice("poisson", f"For counts. Or {_OTHER_FAMILIES}."),
    "model.dispersion": Choice(None, ""),
    "model.covariates": Choice(["intercept", "site"], "Each site has a lasting level."),
    "model.noise": Choice("robust", "A faulty sensor does not drag its neighbours."),
    "filter.engine": Choice("moment", "Fast, and accurate on real networks."),
}
_PAPER_MODEL = {
    "model.covariates": Choice(["intercept"], "Site levels need the moment engine."),
    "model.noise": Choice("none", "Robust noise needs the moment engine."),
}


def draft_network(
    path: Path, sites_file: Path, readings: Path | None, overrides: Sequence[str], left_out: LeftOut
) -> str:
    """The text of a network file to be saved at `path`. Raises UserError."""
    choices = {
        "name": Choice(
            _name(sites_file), "The Kafka topics are NAME.readings, NAME.estimates and so on."
        ),
        "sites": Choice(_relative(sites_file, path.parent), ""),
        **_DEFAULTS,
    }
    settings = _settled(choices, overrides)[1]
    stated = {".".join(apply_override({}, override)) for override in overrides}
    sites = read_sites(sites_file, settings.input)
    if readings is not None:
        with opened(readings, settings.input.files.encoding, {*sites.ids, *sites.names}) as file:
            if "window.timezone" not in stated:
                choices["window.timezone"] = choose_zone(file, sites)
            survey = _survey(file, path, _settled(choices, overrides)[1], sites, left_out)
        choices |= survey.period()
        choices |= survey.model(_settled(choices, overrides)[1], stated)
    if not ENGINES[settings.filter.engine].full_model:
        choices |= _PAPER_MODEL
    text, settings = _settled(choices, overrides)
    assemble(path, settings, sites)
    return text


def _survey(
    file: InputFile, path: Path, settings: Settings, sites: Sites, left_out: LeftOut
) -> Survey:
    def read_as(family: str) -> Iterator[tuple[int, Decoded]]:
        model = structs.replace(settings.model, family=family)
        return readings_in(file, assemble(path, structs.replace(settings, model=model), sites))

    try:
        # The Gaussian family takes any number.
        survey = Survey.of(read_as("gaussian"), left_out)
    except UserError:
        # Some files make sense only as counts: running counters, or 1,234 with no other comma.
        survey = Survey.of(read_as("poisson"), left_out)
    if survey is None:
        raise left_out.nothing_usable(file.name)
    return survey


def _settled(choices: dict[str, Choice], overrides: Sequence[str]) -> tuple[str, Settings]:
    document: dict[str, Any] = {}
    for key, choice in choices.items():
        *tables, name = key.split(".")
        table = document
        for step in tables:
            table = table.setdefault(step, {})
        if choice.value is not None:
            table[name] = choice.value
    stated = {".".join(apply_override(document, override)) for override in overrides}
    comments = {key: choice.why for key, choice in choices.items() if key not in stated}
    # Alone first, so that a mistake in one is not blamed on a line that the user has never seen.
    parse_settings('name = "new"\nsites = ""', _SOURCE, overrides, format_of)
    text = "# A fieldwatch network. Try it with `fieldwatch replay` and `fieldwatch check`.\n\n"
    text += _commented(document, comments, tomlkit.document()).as_string()
    return text, parse_settings(text, _SOURCE, (), format_of)


def _commented(values: dict[str, Any], comments: dict[str, str], table: Any, at: str = "") -> Any:
    """`table` filled with `values`. Each key has its comment, found by dotted name, above it."""
    for key, value in sorted(values.items(), key=lambda item: isinstance(item[1], dict)):
        if isinstance(value, dict):
            value = _commented(value, comments, tomlkit.table(), f"{at}{key}.")
        elif comment := comments.get(at + key):
            table.add(tomlkit.comment(comment))
        table.add(key, value)
    return table


def _name(sites_file: Path) -> str:
    stem = sites_file.name.partition(".")[0].lower()
    words = [word for word in re.split(r"[\W_]+", stem) if word and word not in _GENERIC_NAMES]
    name = "-".join(words) or sites_file.resolve().parent.name.lower()
    name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "-".join(re.findall("[a-z0-9]+", name))[:60] or "network"


def _relative(file: Path, folder: Path) -> str:
    """A path from `folder` if the file is near, so that the two can move together."""
    file, folder = file.parent.resolve() / file.name, folder.resolve()
    near = file.is_relative_to(folder.parent)
    return (Path(os.path.relpath(file, folder)) if near else file).as_posix()
