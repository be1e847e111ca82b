"""The cap on every buffer and count that a file, a client or a neighbour could otherwise grow."""

MAX_AGENTS = 10_000
MAX_TARGETS = 256
MAX_NAME_LENGTH = 128
MAX_DIMENSIONS = 1_000
# Coordinates and ranges; their squares, over the smallest sigma squared, still fit a float.
MAX_MAGNITUDE = 1e30
MIN_SIGMA = 1e-30

MAX_FRAME_BYTES = 32 * 2**20
# Messages on one link that are not yet used. An honest neighbour is never more than three ahead.
MAX_QUEUED_MESSAGES = 16
MAX_REASON_LENGTH = 500

MAX_LINKS = 1_000_000
# A YAML or JSON file: its size, how deeply it nests, and how many values it holds once its aliases are expanded.
MAX_DOCUMENT_BYTES = 32 * 2**20
MAX_NESTING = 32
MAX_DOCUMENT_VALUES = 4_000_000
# A table is read row by row, so only its size on disk and the length of a line are capped.
MAX_TABLE_BYTES = 4 * 2**30
MAX_LINE_LENGTH = 65_536
