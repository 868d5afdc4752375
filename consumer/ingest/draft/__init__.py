"""A first network file, drafted from a user's sites and readings.

The readings are read once for each round of the audit, until it has no doubt left that the data
settle. A survey of them then suggests the settings, and a last reading shows what those give.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from msgspec import structs

from consumer.ingest.draft import schedule
from consumer.ingest.draft.document import Choice, Choices, Document
from consumer.ingest.draft.growth import MOST_FOR_WHOLE_FILTER, choose_filter
from consumer.ingest.draft.rules import Rules
from consumer.ingest.draft.sources import (
    Located,
    from_readings,
    from_sites_file,
    network_name,
    split_files,
)
from consumer.ingest.draft.survey import Survey
from consumer.ingest.draft.zones import choose_zone
from consumer.ingest.files import LeftOut
from consumer.ingest.files.account import Account
from consumer.ingest.files.columns import NoValue
from consumer.ingest.files.parts import chosen, opened_parts
from consumer.ingest.files.reader import FileReader
from consumer.ingest.files.text import InputFile
from consumer.ingest.network import assemble
from filtercore.build import ENGINES
from filtercore.model.families import FAMILIES
from schemas.errors import UserError
from schemas.network import Network
from schemas.sites import Sites

_ROWS_SHOWN = 3
_OTHER_FAMILIES = ", ".join(f'"{name}"' for name in sorted(FAMILIES.keys() - {"poisson"}))
_DEFAULTS = {
    "window.period": Choice("1d", 'The span of one estimate. Or "15m", "1h", "1w" and so on.'),
    "window.timezone": Choice("UTC", "Where days begin, and the zone of times that name none."),
    "model.family": Choice("poisson", f"For counts. Or {_OTHER_FAMILIES}."),
    **dict.fromkeys(("model.dispersion", "model.knee", "model.limit"), Choice(None)),
    "model.covariates": Choice(["intercept", "site"], "Each site has a lasting level."),
    "model.noise": Choice("robust", "A faulty sensor does not drag its neighbours."),
    "filter.engine": Choice("moment", "Fast, and accurate on real networks."),
}
_PAPER_MODEL = {
    "model.covariates": Choice(["intercept"], "Site levels need the moment engine."),
    "model.noise": Choice("none", "Robust noise needs the moment engine."),
}
_PINNED = {
    "input.files.columns": "As they were found, so that a later file cannot be read another way.",
    "input.files.headings": "What the headings of the columns of values are.",
    "input.files.stamps": "A time marks the end of its interval.",
    "input.date_order": "As the file's dates showed.",
    "input.files.decimal": "As the file's numbers showed.",
}


class Draft(NamedTuple):
    """What `init` saves and says."""

    text: str
    sites_path: Path
    sites_text: str | None
    """The sites file, if it has been gathered from the readings."""
    readings: Sequence[Path]
    account: list[str]
    """How the readings are read with these settings, and what was settled."""
    evidence: list[str]
    """How well each model that was tried forecast them."""


def draft(
    path: Path, files: Sequence[Path], overrides: Sequence[str], *, trials: bool = True
) -> Draft:
    """A network file to be saved at `path`. The first of `files` may list the sites.

    With `trials`, the model is the one that forecasts best. Raises UserError.
    """
    why = "The Kafka topics are NAME.readings, NAME.estimates and so on."
    start = {"name": Choice(network_name(files[0]), why), "sites": Choice(""), **_DEFAULTS}
    document = Document(start, overrides)
    if document.states("discovery.cell"):
        document.choices["discovery.enabled"] = Choice(True)
    sites_file, readings = split_files(files, path, document)
    settings = document.settings().input.files
    with ExitStack() as stack:
        parts = stack.enter_context(opened_parts(readings, settings)) if readings else []
        if sites_file is None:
            located = from_readings(readings, parts, path, document)
        else:
            located = from_sites_file(sites_file, parts, path, document)
        sites = located.sites
        for part in parts:
            part.expect({*sites.ids, *sites.names} if part.guessed else ())
        document.choices |= choose_filter(len(sites.ids), document.settings())
        account, evidence = _suit(document, path, located, parts, trials) if parts else ([], [])
    if not ENGINES[document.settings().filter.engine].full_model:
        document.choices |= _PAPER_MODEL
    assemble(path, document.settings(), sites)
    return Draft(document.text(), sites.path, located.text, readings, account, evidence)


def _suit(
    document: Document, path: Path, located: Located, parts: list[InputFile], trials: bool
) -> tuple[list[str], list[str]]:
    """Suit the settings to the readings. Returns the account and the evidence."""
    sites = located.sites
    if not document.states("window.timezone"):
        wanted = chosen(parts, document.settings().input.files.only)
        document.choices["window.timezone"] = choose_zone(wanted, located.places, sites.on_globe)
    survey, guesses, settled = _audited(document, path, sites, parts)
    document.choices |= _pinned(guesses, document)
    document.choices |= schedule.choose_period(survey, document.settings())
    stamps = document.settings().input.files.stamps
    document.choices |= schedule.fit_period(survey, document.settings(), stamps)
    document.choices["model.family"] = Rules(survey).family(document.settings(), document.stated)
    settings = document.settings()
    if (column := settings.input.sensitivity) is not None:
        assemble(path, settings, sites)
        survey = survey.scaled(sites.columns.numbers(column), FAMILIES[settings.model.family])
    document.choices |= Rules(survey).model(settings, document.stated)
    evidence: list[str] = []
    if trials:
        # It loads the filter, which takes a while.
        from consumer.ingest.draft.trials import choose_model

        changes, evidence = choose_model(
            document, assemble(path, document.settings(), sites), survey
        )
        document.choices |= changes
    if len(sites.ids) <= MOST_FOR_WHOLE_FILTER:
        document.choices |= schedule.looks_and_lateness(survey, document.settings())

    network = assemble(path, document.settings(), sites)
    account = Account(network, _ROWS_SHOWN, LeftOut())
    for _ in account.watch(FileReader(parts, network)):
        pass
    return [*account.lines(), *settled], evidence


def _audited(
    document: Document, path: Path, sites: Sites, parts: list[InputFile]
) -> tuple[Survey, dict[str, object], list[str]]:
    """The survey, the reader's guesses, and what was settled. Raises UserError for what is not."""
    said: list[str] = []
    while True:
        try:
            survey, reader = _surveyed(document, path, sites, parts)
        except NoValue as error:
            why = "The rows have no value, so each is one event."
            if error.has_numbers or not document.settle("input.kind", Choice("event", why)):
                raise
            said.append("the rows have no value, so each is taken for one event")
            continue
        doubts, before = reader.doubts(), len(said)
        for doubt in doubts:
            why = f"{doubt.problem}."
            for key, value in doubt.settled.items():
                if not document.states(key) and document.settle(key, Choice(value, why)):
                    said.append(f"{doubt.problem}, so {key} is set")
        if len(said) == before:
            break
    if open_doubts := [doubt for doubt in doubts if not doubt.settled]:
        raise UserError(
            f"{reader.name}: {open_doubts[0]}. To init, give a setting as --set KEY=VALUE"
        )
    return survey, reader.guesses(), [*said, *(f"warning: {doubt}" for doubt in doubts)]


def _surveyed(
    document: Document, path: Path, sites: Sites, parts: list[InputFile]
) -> tuple[Survey, FileReader]:
    settings, left_out = document.settings(), LeftOut()

    def read_as(family: str) -> tuple[Survey | None, FileReader]:
        # The family is judged from the values as they were written.
        given = structs.replace(settings.input, sensitivity=None)
        model = structs.replace(settings.model, family=family)
        network: Network = assemble(
            path, structs.replace(settings, model=model, input=given), sites
        )
        reader = FileReader(parts, network)
        left_out.files = reader.labels
        return Survey.of(reader, left_out), reader

    try:
        # The skewed family takes any number, and limits too.
        survey, reader = read_as("skewed")
    except UserError:
        # Some files make sense only as counts: running counters, or 1,234 with no other comma.
        survey, reader = read_as("poisson")
    if survey is None:
        raise left_out.nothing_usable(reader.name)
    return survey, reader


def _pinned(guesses: dict[str, object], document: Document) -> Choices:
    """The guesses as choices. A setting that the user or the audit has made stays as it is."""
    pins = {"input.files.columns": Choice(None, _PINNED["input.files.columns"])}
    for key, value in guesses.items():
        if key not in document.choices:
            pins[key] = Choice(value, _PINNED.get(key, ""))
    return pins
