"""Names and limits of the settings, free of NumPy so that `--help` can use them."""

ALGORITHMS = ("auto", "bcsm-nlms", "sm-nlms", "nlms")
DTYPES = ("float32", "float64")

MAX_TAPS = 262_144
MAX_DELAY = 1_048_576
MIN_SAMPLERATE = 1_000
MAX_SAMPLERATE = 768_000
MAX_CHANNELS = 256

DEFAULT_SAMPLERATE = 48_000
DEFAULT_RESPONSE_SECONDS = 0.128
DELAY_SEARCH_SECONDS = 2.5
FILE_SEARCH_SECONDS = 60
MAX_DRIFT_PPM = 500
