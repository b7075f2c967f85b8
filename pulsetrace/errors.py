"""The error a user can cause, and how it is shown."""

import difflib
import errno
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from pulsetrace.progress import log

#: A full disk, a quota that is used up, and a file that has reached its largest size.
_NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
#: Libraries that the small installation for screening, from requirements-screening.txt, leaves out.
_FULL_INSTALLATION = {
    *("torch", "safetensors", "sklearn", "skops", "pywt", "dvc", "prefect", "pandas", "matplotlib", "joblib"),
    *("httpx", "filelock", "platformdirs", "wfdb", "h5py", "fastavro", "bioread", "psutil", "yaml", "PIL"),
}
_FULL_INSTALLATION_ADVICE = (
    "Install it with pip, or install pulsetrace with all its dependencies. "
    "The small installation screens only with an exported model: give --model FILE.onnx."
)


class PulsetraceError(Exception):
    """An error that you can correct, such as a missing file, a misspelt name or a signal that is no PPG.

    Its message names the file or setting at fault, the cause and the remedy. The `pulsetrace` command prints the same
    message without a traceback.

    Examples
    --------
    >>> import pulsetrace
    >>> try:
    ...     pulsetrace.read_recording("missing.edf")
    ... except pulsetrace.PulsetraceError as error:
    ...     print(error)
    missing.edf: there is no such file. Check its path.
    """


class ModelError(PulsetraceError):
    """Someone's own code raised `__cause__`, whose traceback they need."""


def _closest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that `word` is most likely a misspelling of, or None if no choice is close."""
    return next(iter(difflib.get_close_matches(word, list(choices), n=1)), None)


def did_you_mean(word: str, choices: Iterable[str], otherwise: str | None = None) -> str:
    """Return a sentence that offers the closest choice. If none is close, return `otherwise` or list them all."""
    known = list(choices)
    if (close := _closest(word, known)) is not None:
        return f"Did you mean '{close}'?"
    return f"Choose from: {', '.join(known)}." if otherwise is None else otherwise


@contextmanager
def user_errors() -> Iterator[None]:
    """Turn errors a user can cause into one message on standard error and a non-zero exit."""
    try:
        yield
    except PulsetraceError as error:
        if isinstance(error, ModelError) and error.__cause__:
            log("".join(traceback.format_exception(error.__cause__)).rstrip("\n"))
        log(f"error: {error}")
        raise SystemExit(1) from None
    except ModuleNotFoundError as error:
        library = (error.name or "").partition(".")[0]
        if library not in _FULL_INSTALLATION:
            raise
        log(f"error: this needs the library {library}. {_FULL_INSTALLATION_ADVICE}")
        raise SystemExit(1) from None
    except KeyboardInterrupt:
        log("interrupted")
        raise SystemExit(130) from None
    except OSError as error:
        if error.errno in _NO_SPACE:
            cause = "no space left on the disk. Free some and run again; finished work is kept."
        elif error.filename is not None:
            cause = f"{error.strerror}."
        else:
            raise
        where = f"{error.filename}: " if error.filename else ""
        log(f"error: {where}{cause}")
        raise SystemExit(1) from None
