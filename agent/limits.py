"""The cap on every buffer and count that a file, a client or a neighbour could otherwise grow."""

MAX_AGENTS = 10_000
# Targets that one agent hears, and that a whole site has.
MAX_TARGETS = 256
MAX_SITE_TARGETS = 20_000
# Of a tracked target, that no solve has used yet.
MAX_READINGS_PER_TARGET = 256
# Every agent works on a dense matrix with a row for each coordinate of a survey.
MAX_SURVEYED = 500
MAX_SURVEY_DISTANCES = 50_000
MAX_NAME_LENGTH = 128
MAX_DIMENSIONS = 1_000
MAX_STARTS = 1_000
# Coordinates and ranges; their squares, over the smallest sigma squared, still fit a float.
MAX_MAGNITUDE = 1e30
MIN_SIGMA = 1e-30

MAX_FRAME_BYTES = 32 * 2**20
# Messages on one link that are not yet acknowledged. A briefing has one for each target of the site.
MAX_QUEUED_MESSAGES = 60_000
MAX_REASON_LENGTH = 500

MAX_LINKS = 1_000_000
# A YAML or JSON file: its size, how deeply it nests, and how many values it holds once its aliases are expanded.
MAX_DOCUMENT_BYTES = 32 * 2**20
MAX_NESTING = 32
MAX_DOCUMENT_VALUES = 4_000_000
# A table is read row by row, so only its size on disk and the length of a line are capped.
MAX_TABLE_BYTES = 4 * 2**30
MAX_LINE_LENGTH = 65_536

# A request to an agent: its line and headers, its body, and the seconds that it may take to send either.
MAX_HEAD_BYTES = 32 * 2**10
MAX_BODY_BYTES = 512 * 2**10
MAX_REQUEST_SECONDS = 10.0
# Streams for anyone but a neighbour. Each neighbour has a place of its own besides.
MAX_SPECTATORS = 16
# Unsent bytes on one stream, beyond its two largest frames. Further frames are dropped until the reader catches up.
MAX_BACKLOG_BYTES = 64 * 2**10
# GET /fixes: its readers, the fixes kept for one that resumes, and the seconds that one may leave them unread.
MAX_FIX_READERS = 64
MAX_FIX_BYTES = 2 * 2**20
MAX_UNREAD_SECONDS = 60.0
# MQTT messages that wait, in each direction.
MAX_WAITING_MESSAGES = 2_000
MAX_HISTORY_ROUNDS = 12_000
MAX_HISTORY_BYTES = 4 * 2**20
# Of recent results, and again of recent fixes.
MAX_RESULTS_BYTES = 2**20
# One reply of /history: its rows, the numbers in them, and the chains of one target in one row.
MAX_REPLY_ROWS = 2_000
MAX_REPLY_NUMBERS = 20_000
MAX_REPLY_CHAINS = 32

# Of a study, which keeps about a kilobyte for each.
MAX_TRIALS = 100_000

# Of the observer: its open event streams, and the rounds that a thinned trajectory may ask for.
MAX_EVENT_STREAMS = 64
MAX_THINNED_ROUNDS = 10_000
# The image of a floor plan.
MAX_PLAN_BYTES = 16 * 2**20
