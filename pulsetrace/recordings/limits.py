"""What the readers accept."""

from pulsetrace.errors import PulsetraceError

#: For a file, and for what a container expands to.
MAX_FILE_BYTES = 4_000_000_000
#: For formats whose library holds the whole file in memory.
MAX_HELD_BYTES = 1_000_000_000
#: For those whose every value becomes a Python object, of many times its size.
MAX_PARSED_BYTES = 100_000_000
#: A day at 2,000 Hz fits, and so do 18 days at 125 Hz. Gaps count.
MAX_SAMPLES = 200_000_000
#: 20 to 10,000 Hz, with room for a slow clock and for 10,240 Hz.
MIN_RATE_HZ, MAX_RATE_HZ = 19.0, 10_500.0
#: A device's nominal and measured rates differ by up to this share.
RATE_TOLERANCE = 0.03


def check_sample_count(samples: float) -> None:
    if samples > MAX_SAMPLES:
        raise PulsetraceError(f"it is past the size limit of {MAX_SAMPLES:,} samples. Split it into shorter files.")


def check_expanded(size: float, limit: int | None = None, kind: str = "a file") -> None:
    limit = MAX_FILE_BYTES if limit is None else limit
    if size > limit:
        stated = f"{limit / 1e9:g} GB" if limit >= 1e9 else f"{limit / 1e6:g} MB"
        raise PulsetraceError(
            f"its contents are past the size limit of {stated} for {kind}. "
            "Split it into shorter files, or keep only its time and PPG."
        )


def rates_agree(one_hz: float, other_hz: float) -> bool:
    return abs(one_hz - other_hz) <= RATE_TOLERANCE * other_hz
