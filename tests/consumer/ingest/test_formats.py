"""The contract that every entry of MESSAGE_FORMATS and FILE_FORMATS must meet."""

import gzip
import random

import pytest

from consumer.ingest.decoder import Decoder, encode_reading
from consumer.ingest.draft import draft
from consumer.ingest.files import read_readings, text
from consumer.ingest.files.formats import FILE_FORMATS, TableFormat
from consumer.ingest.files.sites import read_sites
from consumer.ingest.formats import MESSAGE_FORMATS, payload
from schemas.errors import UserError
from schemas.messages.reading import Reading, Reason, Rejection
from tests.consumer.ingest.writers import FILES, MESSAGES

NOON = 1772366400
ROWS = [("a", NOON, 94), ("007", NOON + 60, 0), ("b", NOON - 86400, 1234567)]
READINGS = [Reading(0, NOON, 94), Reading(2, NOON + 60, 0), Reading(1, NOON - 86400, 1234567)]
FAULTY_ROWS = [("z", NOON, 1), ("a", NOON, -1), ("a", NOON, 1.5), ROWS[0]]
FAULTS = [Reason.UNKNOWN_SITE, Reason.BAD_VALUE, Reason.BAD_VALUE, READINGS[0]]
GARBAGE = [b"\xc1\xff\x00garbage", b"<html>Bad Gateway</html>", random.Random(0).randbytes(300)]
TABLES = [name for name, entry in FILE_FORMATS.items() if isinstance(entry, TableFormat)]


def outcomes(results):
    return [each.reason if isinstance(each, Rejection) else each for each in results]


def damaged(data):
    """Cut short at, and with one byte changed at, each of up to 100 places."""
    for at in range(1, len(data), len(data) // 100 + 1):
        yield data[:at]
        yield data[:at] + bytes([data[at] ^ 0xA5]) + data[at + 1 :]


def test_every_format_has_a_writer():
    assert MESSAGES.keys() == MESSAGE_FORMATS.keys(), "add it to writers.py"
    assert FILES.keys() == FILE_FORMATS.keys(), "add it to writers.py"


def test_an_unknown_message_format_is_an_error(network_with, tmp_path):
    known = ", ".join(map(repr, MESSAGE_FORMATS))
    with pytest.raises(UserError, match=f"line 4: input.format: 'xml' is not one of {known}$"):
        network_with(toml='[input]\nformat = "xml"')
    with pytest.raises(UserError, match=r"with --set: input\.format: 'xml' is not one of"):
        draft(tmp_path / "n", [tmp_path / "sites.csv"], ["input.format=xml"])


def test_an_unknown_file_format_is_an_error(network_with, write):
    path = write("r.csv", b"%PDF-1.7\nsite,time,value,x,y\na,2026-03-01,1,0,0\n")
    for read in (lambda: list(read_readings(path, network_with())), lambda: read_sites(path)):
        with pytest.raises(UserError, match=r"r\.csv is a PDF; save or unpack it as CSV"):
            read()


@pytest.mark.parametrize("name", MESSAGE_FORMATS)
class TestMessageFormat:
    @pytest.fixture
    def network(self, name, network_with):
        return network_with(f"input.format={name}", *MESSAGES[name][0])

    @pytest.fixture
    def decode(self, network):
        decoder = Decoder(network)
        return lambda value: decoder.decode(value, None, NOON + 300.0)

    @pytest.fixture
    def encode(self, name):
        return MESSAGES[name][1]

    def test_it_gives_the_same_readings(self, decode, encode):
        assert decode(encode(ROWS)) == decode(gzip.compress(encode(ROWS))) == READINGS

    def test_a_bad_reading_spares_the_rest(self, decode, encode):
        assert outcomes(decode(encode(FAULTY_ROWS))) == FAULTS

    def test_it_takes_what_send_publishes(self, decode, network):
        assert decode(encode_reading(READINGS[1], network)) == [READINGS[1]]

    def test_it_refuses_garbage_and_says_why(self, decode, encode):
        for value in GARBAGE:
            assert set(outcomes(decode(value))) == {Reason.UNDECODABLE}
        for value in (None, b"", encode([])):
            assert outcomes(decode(value)) == [Reason.EMPTY]
        for value in (*GARBAGE, *damaged(encode(ROWS))):
            results = decode(value)
            assert results
            for detail in (each.detail for each in results if isinstance(each, Rejection)):
                assert detail.isprintable()
                assert 10 < len(detail) < 400

    def test_it_respects_the_limits(self, decode, encode, monkeypatch):
        monkeypatch.setattr(payload, "READINGS_IN_RECORD", 30)
        value, too_large = encode(ROWS * 10), [Reason.TOO_LARGE]
        assert outcomes(decode(encode([*ROWS * 10, ROWS[0]]))) == too_large
        monkeypatch.setattr(payload, "MESSAGE_BYTES", len(value))
        assert decode(value) == READINGS * 10
        monkeypatch.setattr(payload, "MESSAGE_BYTES", len(value) - 1)
        assert outcomes(decode(value)) == outcomes(decode(gzip.compress(value))) == too_large


@pytest.mark.parametrize("name", FILE_FORMATS)
class TestFileFormat:
    @pytest.fixture
    def encode(self, name):
        header = [("site", "time", "value")] if name in TABLES else []
        return lambda rows: FILES[name](*header, rows)

    @pytest.fixture
    def read(self, network_with, write):
        network = network_with()
        return lambda content: list(read_readings(write("export", content), network))

    def test_it_gives_the_same_readings_with_their_lines(self, read, encode):
        for content in (encode(ROWS), gzip.compress(encode(ROWS))):
            lines, results = zip(*read(content), strict=True)
            assert list(results) == READINGS
            assert 1 <= lines[0] < lines[1] < lines[2]

    def test_no_other_entry_takes_its_files(self, name, read, encode, monkeypatch):
        def fail(*_):
            raise LookupError(name)

        monkeypatch.setitem(FILE_FORMATS, name, FILE_FORMATS[name]._replace(read=fail))
        with pytest.raises(LookupError, match=name):
            read(encode(ROWS))

    def test_a_bad_row_spares_the_rest(self, read, encode):
        assert outcomes(result for _, result in read(encode(FAULTY_ROWS))) == FAULTS

    def test_damage_gives_results_or_one_clear_error(self, read, encode):
        refused = []
        for content in damaged(encode(ROWS)):
            try:
                refused += [each.detail for _, each in read(content) if isinstance(each, Rejection)]
            except UserError as error:
                refused.append(str(error).partition("export")[2])
        assert refused
        assert all(why and why.isprintable() for why in refused)

    def test_it_respects_the_limits(self, read, encode, monkeypatch):
        monkeypatch.setattr(text, "WHOLE_FILE_BYTES", 100)
        monkeypatch.setattr(text, "GZIP_RATIO", 1)
        with pytest.raises(UserError, match="export gunzips to over"):
            read(gzip.compress(encode(ROWS * 100)))

    def test_init_drafts_a_network_from_it(self, encode, network_with, write, tmp_path):
        readings = write("export", encode([("a", NOON + 3600 * n, n % 5) for n in range(30)]))
        drafted = draft(tmp_path / "n", [network_with().sites.path, readings], ()).text
        assert 'period = "1h"' in drafted


@pytest.mark.parametrize("name", TABLES)
def test_a_table_format_holds_sites_too(name, write, monkeypatch):
    path = write("export", FILES[name](("site", "x", "y"), [("007", 1.5, 2), ("b", -3, 4)]))
    sites = read_sites(path)
    assert (sites.ids, sites.coordinates.tolist()) == (("007", "b"), [[1.5, 2], [-3, 4]])
    monkeypatch.setattr("consumer.ingest.files.sites.SITES", 1)
    with pytest.raises(UserError, match="has over 1 rows"):
        read_sites(path)
