"""Turn a new study into one of a single cohort, in which `dvc repro` works with no edit."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from pulsetrace.datasets.own.manifest import Entry
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import write_text
from pulsetrace.progress import log
from pulsetrace.settings import PARAMS
from pulsetrace.study._one_cohort.files import copy_cohort, listed_rows
from pulsetrace.study._one_cohort.params import FEW_PEOPLE, FOLDS, chosen_entries, cohort_name, one_cohort_text
from pulsetrace.study.git import git, identity
from pulsetrace.study.release import release_folder
from pulsetrace.study.scaffold import _new_study

COHORTS = Path("cohorts")
#: Each rhythm needs one subject for training, one for validation and one for testing.
FEWEST_WITH_EACH_RHYTHM = 3


def create_cohort_study(folder: Path, manifest: Path, models: Sequence[str]) -> None:
    """Create a study of the manifest's cohort in `folder`, which must be new or empty.

    If anything fails, the folder is left as it was.
    """
    text = (release_folder() / PARAMS).read_text(encoding="utf-8")
    models, entries, name = chosen_entries(text, models), listed_rows(manifest), cohort_name(manifest)
    _require_both_rhythms(manifest, entries)
    people, place = len({entry.subject for entry in entries}), COHORTS / name
    with _new_study(folder) as root:
        copy = copy_cohort(manifest, entries, root / place).relative_to(root)
        cohort = {"manifest": copy.as_posix(), "folder": place.as_posix(), "on_damage": "exclude"}
        write_text(root / PARAMS, one_cohort_text(text, name, cohort, people, models))
        _add_to_dvc(root, place)
        git(root, "add", "--force", "--", str(PARAMS), f"{place}.dvc", f"{COHORTS}/.gitignore")
        tree, subject = git(root, "write-tree"), f"Study the cohort {name}"
        commit = git(root, "commit-tree", "--no-gpg-sign", "-p", "HEAD", "-m", subject, tree, env=identity(root))
        git(root, "update-ref", "HEAD", commit)
    how = f"cross-validated in {FOLDS} folds" if people < FEW_PEOPLE else "split into train, validation and test"
    log(f"The cohort {name} has {people:,} subjects, who will be {how}. Models: {', '.join(models)}.")
    log(f"Its recordings are copied to {folder / place}, which DVC keeps and git ignores.")
    log(f"To add more later, put them there and list them in {folder / copy}.")


def _require_both_rhythms(manifest: Path, entries: Sequence[Entry]) -> None:
    """Refuse a cohort with too few subjects of either rhythm.

    A subject with an annotation file counts for both rhythms here, and the split checks again.
    """
    for rhythm, name in ((1, "AF"), (0, "a rhythm other than AF")):
        count = len({entry.subject for entry in entries if entry.rhythm == rhythm or entry.annotations})
        if count < FEWEST_WITH_EACH_RHYTHM:
            raise PulsetraceError(
                f"{manifest} has {count} subjects with {name}, and a study needs at least {FEWEST_WITH_EACH_RHYTHM} "
                "with each rhythm. To score finished models on a smaller cohort, use `pulsetrace score --on MANIFEST`."
            )


def _add_to_dvc(root: Path, place: Path) -> None:
    done = subprocess.run([sys.executable, "-m", "dvc", "add", str(place)], cwd=root, capture_output=True, text=True)
    if done.returncode:
        raise PulsetraceError(f"`dvc add {place}` failed: {done.stderr.strip()}")
