"""What the readers accept."""

from pulsetrace.errors import PulsetraceError

MAX_FILE_BYTES = 4_000_000_000
#: A day at 2,000 Hz fits, and so do 18 days at 125 Hz. Gaps count.
MAX_SAMPLES = 200_000_000
#: 20 to 2,000 Hz, with room for a slow clock and for 2,048 Hz.
MIN_RATE_HZ, MAX_RATE_HZ = 19.0, 2100.0
#: A device's nominal and measured rates differ by up to this share.
RATE_TOLERANCE = 0.03


def check_sample_count(samples: float) -> None:
    if samples > MAX_SAMPLES:
        raise PulsetraceError(f"it is past the size limit of {MAX_SAMPLES:,} samples. Split it into shorter files.")


def rates_agree(one_hz: float, other_hz: float) -> bool:
    return abs(one_hz - other_hz) <= RATE_TOLERANCE * other_hz
