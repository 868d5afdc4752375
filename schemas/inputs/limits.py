"""The stated limits on what comes in. docs/inputs.md lists them."""

MESSAGE_BYTES = 16 * 2**20
"""A record's value, before and after gunzipping; also one line of a file."""
NESTING = 32
READINGS_IN_RECORD = 100_000
ID_CHARACTERS = 256
SITES = 100_000
"""Rows of a sites file, or of a map's targets."""

# With these, a sum over any number of readings, its square, and a sum divided by an exposure all
# stay far inside a double, and every count is exact.
LARGEST = 1e15
"""The size of a value, an exposure or a covariate."""
SMALLEST_EXPOSURE = 1e-9
SMALLEST_GAMMA_VALUE = 1e-30

# The starts of the years 1000 and 9000, which leave room for calendar arithmetic on either side.
EARLIEST = -30_610_224_000.0
LATEST = 221_845_392_000.0
