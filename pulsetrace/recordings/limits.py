"""The limits on the size and the sampling rate of a recording."""

from pulsetrace.errors import PulsetraceError

#: The largest file, and the most that an archive may expand to.
MAX_FILE_BYTES = 4_000_000_000
#: The limit for formats whose library holds the whole file in memory.
MAX_HELD_BYTES = 1_000_000_000
#: The limit for formats in which every value becomes a Python object, which takes many times its size in the file.
MAX_PARSED_BYTES = 100_000_000
#: A day at 2,000 Hz fits, and so do 18 days at 125 Hz. Gaps count.
MAX_SAMPLES = 200_000_000
#: Rates of 20 to 10,000 Hz are read. The margins allow for a slow clock and for devices that sample at 10,240 Hz.
MIN_RATE_HZ, MAX_RATE_HZ = 19.0, 10_500.0
#: A device's nominal and measured rates differ by up to this share.
RATE_TOLERANCE = 0.03


def check_sample_count(samples: float) -> None:
    if samples > MAX_SAMPLES:
        raise PulsetraceError(f"it is past the size limit of {MAX_SAMPLES:,} samples. Split it into shorter files.")


def check_expanded(size: float, limit: int | None = None, kind: str = "a file") -> None:
    """Raise an error if `size` bytes exceed `limit`, which is `MAX_FILE_BYTES` by default."""
    limit = MAX_FILE_BYTES if limit is None else limit
    if size > limit:
        stated = f"{limit / 1e9:g} GB" if limit >= 1e9 else f"{limit / 1e6:g} MB"
        raise PulsetraceError(
            f"its contents are past the size limit of {stated} for {kind}. "
            "Split it into shorter files, or keep only its time and PPG."
        )


def rates_agree(one_hz: float, other_hz: float) -> bool:
    return abs(one_hz - other_hz) <= RATE_TOLERANCE * other_hz
