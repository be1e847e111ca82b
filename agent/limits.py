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
