"""What the service takes on. Beyond a limit it refuses, quickly and with the reason."""

MIN_RATE_HZ = 100.0
MAX_RATE_HZ = 32_768.0
MAX_CHANNELS = 512
# Analysed channels times the sample rate. This sizes the buffer that late markers reach back into.
MAX_VALUES_PER_S = 2_200_000
MAX_WINDOW_MS = 5_000.0
MAX_WINDOW_SAMPLES = 2_048
MAX_ORDER = 1_024
MAX_HARMONICS = 32
# The highest level over the lowest, and the spatial frequencies that a limit needs.
MAX_LEVEL_RATIO, FEWEST_PATTERNS = 10_000, 3
MAX_MARKER_LENGTH = 1_024
MAX_MARKERS_PER_S = 250
MAX_CONDITIONS = 128
# Markers that have come once, times the analysed channels. Each holds a condition's memory.
MAX_ONCE_TIMES_CHANNELS = 1_024
MAX_PENDING_TRIALS = 10_000
MAX_MARKER_DELAY_S = 10.0
# Markers of a file that are timed more coarsely than this give no latency.
MAX_MARKER_STEP_S = 0.025
MAX_PHOTODIODE_LAG_S = 0.4
# Trials times analysed channels that a change of settings sends again. They wait in memory.
MAX_WAVES_AGAIN = 50_000
MAX_CONTROL_BYTES = 64 * 1024
# Of a text file, in characters. A channel's row has room for 100 minutes at 1,000 Hz, ten characters a value.
MAX_LINE_LENGTH = 1_000_000
MAX_CHANNEL_LINE_LENGTH = 64_000_000
# A table with a row for each channel is held in memory as text.
MAX_CHANNEL_LINES_LENGTH = 600_000_000
MAX_COLUMNS = 4_096
