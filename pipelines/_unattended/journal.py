"""Keep a journal file for each run, so that the next run can record and report a run that was killed."""

from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH, read_json, write_json

FORMAT_VERSION = 1
JOURNAL = SCRATCH / "runs"


@dataclass
class Entry:
    """One run's progress, and whether its record in git and its message are still to be made."""

    flow_run_id: str
    owes_record: bool = False
    owes_message: bool = False
    finished: list[str] = field(default_factory=list)  # names of stages
    running: list[str] = field(default_factory=list)

    @property
    def owes(self) -> bool:
        return self.owes_record or self.owes_message

    @property
    def _file(self) -> Path:
        return JOURNAL / f"{self.flow_run_id}.json"

    def save(self) -> None:
        """Write the entry and ignore errors, so that a run on a full disk can still report that the disk is full."""
        with suppress(OSError):
            write_json(self._file, {"format_version": FORMAT_VERSION, **asdict(self)})

    def delete(self) -> None:
        self._file.unlink(missing_ok=True)


def earlier_entries(own_id: str = "") -> list[Entry]:
    """Return the entries of all runs but `own_id`, oldest first. Those runs are over if the run lock is held."""
    files = sorted(JOURNAL.glob("[!.]*.json"), key=lambda file: file.stat().st_mtime)
    return [_read(file) for file in files if file.stem != own_id]


def _read(file: Path) -> Entry:
    try:
        content = read_json(file, FORMAT_VERSION)
        return Entry(**{key: value for key, value in content.items() if key != "format_version"})
    except (PulsetraceError, TypeError):  # a power cut can leave the file empty
        return Entry(file.stem, owes_record=True, owes_message=True)
