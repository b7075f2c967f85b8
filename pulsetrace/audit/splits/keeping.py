"""Keep each subject in the set or fold that they were first assigned to, as other subjects join or leave."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from pulsetrace.audit.snapshot import Snapshot, md5
from pulsetrace.audit.splits.record import SplitAssignment, parse_record, record_text
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import write_text
from pulsetrace.progress import log
from pulsetrace.store.partition import DESCRIPTION, _places
from pulsetrace.store.sharing import holds_recordings, is_own
from pulsetrace.store.split import Shares, _assign_subjects
from pulsetrace.store.windows import WindowStore


@contextmanager
def kept_sets(record: Path, out: Path, store: WindowStore, settings: Shares) -> Iterator[Mapping[str, str]]:
    """Yield each subject's set for the split `out`, and save the assignment in `record` if the block succeeds.

    A simulated cohort, or one that comes with sets, has no entry: its split follows from params.yaml alone.
    """
    deals = parse_record(record.read_bytes(), record.as_posix()) if record.exists() else []
    yield _deal(deals, record, out, store, settings) if holds_recordings(store) else {}
    write_text(record, record_text(deals))


def _deal(
    deals: list[SplitAssignment], record: Path, out: Path, store: WindowStore, settings: Shares
) -> Mapping[str, str]:
    """Assign a set to each new subject, update the cohort's entry in `deals`, and return every subject's set."""
    cohort, shares = store.folder.name, _shares(settings)
    earlier = [deal for deal in deals if deal.cohort == cohort]
    deal = next((deal for deal in earlier if deal.settings == shares), None)
    if deal is None:
        deals.append(deal := SplitAssignment(cohort=cohort, settings=shares, subjects={}))
    unplaced = set(store.index["subject"].unique()) - deal.subjects.keys()
    if not unplaced:
        return deal.subjects

    # Earlier releases kept no record, and a record can be lost. dvc.lock then still names the last split.
    last = _LastSplit(out, store, settings)
    known = {subject: name for subject, name in last.sets().items() if subject in unplaced} | deal.subjects
    sets = known | _assign_subjects(store, settings, known)
    deals[deals.index(deal)] = SplitAssignment.model_validate(dict(deal) | {"subjects": dict(sorted(sets.items()))})
    if not known and last.is_lost() and not last.is_repeated_by(record, record_text(deals)):
        raise PulsetraceError(
            f"dvc.lock records a split of {cohort} that is neither in {record} nor in the DVC cache, so people could "
            f"change sets unnoticed. Run `dvc fetch`, or commit {record} from the copy of the study that made the "
            "split. To assign everyone afresh instead, give the split another seed in params.yaml."
        )
    if earlier and not known:
        log(f"warning: everyone in {cohort} was assigned afresh. `pulsetrace audit --diff HEAD` names who moved.")
    for other in () if known else deals:
        if other.cohort != cohort and 2 * len(unplaced & other.subjects.keys()) > len(unplaced):
            log(
                f"warning: most ids of {cohort} have a set under {other.cohort}, and were assigned afresh. "
                f"If that cohort was renamed, restore {record} from git, rename it there too, and run again."
            )
    log(f"{record}: {len(sets) - len(known):,} subjects of {cohort} were given a set, which they will keep")
    return sets


def _shares(settings: Shares) -> dict[str, float]:
    """Return the settings on which a subject's set or fold depends."""
    return settings.model_dump(include={"folds", "seed"} if settings.folds else set(Shares.model_fields) - {"folds"})


class _LastSplit:
    """The split `out` as dvc.lock records it. It is used only if its cohort, seed and shares are the current ones."""

    def __init__(self, out: Path, store: WindowStore, settings: Shares) -> None:
        self._out, self._store = out.as_posix(), store
        self._snapshot = snapshot = Snapshot(Path.cwd())
        self._stage = stage = snapshot.graph.producer(out) or ""
        self._counts = False
        if stage in snapshot.stages and store.folder.as_posix() in snapshot.deps(stage):
            kind = type(settings)
            values = {key.rpartition(".")[2]: value for key, value in snapshot.params(stage).items()}
            recorded = kind.parse({key: values[key] for key in values if key in kind.model_fields})
            self._counts = _shares(recorded) == _shares(settings)

    def sets(self) -> dict[str, str]:
        """Read each subject's set from the DVC cache, since DVC deletes an output before its stage runs."""
        with suppress(PulsetraceError):
            described = self._snapshot.description(f"{self._out}/{DESCRIPTION}") if self._counts else {}
            return _places(described) if described else {}
        return {}

    def is_lost(self) -> bool:
        return self._counts and not self.sets()

    def is_repeated_by(self, record: Path, text: str) -> bool:
        """Return whether a new assignment, whose record would be `text`, is known to equal the lost split."""
        snapshot, store = self._snapshot, self._store.folder.as_posix()
        if recorded := snapshot.outs.get(record.as_posix()):
            return bool(recorded["md5"] == md5(text.encode()))
        if not is_own(self._store):
            return True
        # Earlier releases drew the split anew each time, so the same manifest and recordings give the same split.
        with suppress(PulsetraceError, KeyError):
            committed, maker = Snapshot(snapshot.root, "HEAD"), snapshot.graph.producer(store) or ""
            given = {path: it for path, it in snapshot.deps(maker).items() if not snapshot.graph.producer(path)}
            was_split = committed.outs[store]["md5"] == snapshot.deps(self._stage)[store]
            return was_split and given.items() <= committed.deps(maker).items()
        return False
