"""The stated limits on what comes in. docs/inputs.md lists them."""

MESSAGE_BYTES = 8 * 2**20
"""A record's value, before and after gunzipping; also one line of a file."""
NESTING = 100
READINGS_IN_RECORD = 100_000
ID_CHARACTERS = 256
"""A site's id, a reading's id, and a time or a number written as text."""
SITES = 100_000
"""Rows of a sites file, or of a map's targets."""
WHOLE_FILE_BYTES = 64 * 2**20
"""A file that is read all at once, after gunzipping."""
GZIP_RATIO = 250
"""How far a gzipped file may expand, once it has passed WHOLE_FILE_BYTES."""

SCHEMA_BYTES = 2**20
"""An Avro or Protobuf schema, with all that it refers to."""
SCHEMA_REFERENCES = 100
SCHEMA_FIELDS = 20_000
"""In Avro, a named type's fields count again at each use."""
SELF_NESTING = 4
"""How many times an Avro record may lie within another of its own type."""
EXPANSION = 100
"""The maps and lists that one byte of Avro or Protobuf may stand for."""
CONTAINERS_IN_RECORD = 1_000_000
"""The maps and lists that a message could hold, going by its size and its schema."""
DECIMAL_DIGITS = 150

# With these, a sum over any number of readings, its square, and a sum divided by an exposure all
# stay far inside a double, and every count is exact.
LARGEST = 1e15
"""The size of a value, an exposure or a covariate."""
SMALLEST_EXPOSURE = 1e-9
SMALLEST_POSITIVE = 1e-20

# The starts of the years 1000 and 5000. As epoch seconds, neither is taken for milliseconds.
EARLIEST = -30_610_224_000.0
LATEST = 95_617_584_000.0
