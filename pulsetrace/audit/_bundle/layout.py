"""What a bundle may hold. Whatever is not listed here stays out of it, and fails `verify` if it is put in."""

import re
from importlib import metadata

from pulsetrace.store.plan import SHIPPED_FOLDER

FORMAT_VERSION = 1
INDEX, CRATE, README = "bundle.json", "ro-crate-metadata.json", "README.md"
AUTHENTICITY = (
    "A bundle that passes is consistent, which does not show that it is authentic: whoever changes the predictions can "
    "make all else agree. Compare its SHA-256 with the one that its study recorded."
)
#: Of a model or a cohort.
NAME = r"[a-z][a-z0-9_]*"
_FILE = r"[\w.@+-]+"
#: A pattern for each kind of member, and what it is.
MEMBERS = {
    rf"{README}|{CRATE}|{INDEX}": "About this bundle",
    r"params\.yaml": "The settings",
    r"dvc\.lock": "Each stage, with the hashes that its inputs and outputs have in the study",
    rf"data/plan/(code/)?{_FILE}\.json": "The list of models, or the hashes of some code",
    rf"data/(windows/{NAME}|stress)/store\.json": "A cohort's people, and the checksum and terms of each source",
    rf"data/(split|tuning/{NAME})/(fold_\d+/)?split\.json": "Who was in which set",
    rf"data/sets/(sets\.json|{NAME}\.parquet)": "The evaluated sets, and their labels",
    rf"data/described/(described\.json|{NAME}\.parquet)": "Who was left out, and the subgroups",
    rf"data/predictions/{NAME}/(predictions\.json|{NAME}(\.seed_\d+)?\.parquet)": "A model's predictions",
    rf"data/episodes/{NAME}\.json": "A model's rule for episodes",
    r"data/experiments/cross_validation/(experiment\.json|subjects\.parquet)": "An experiment's decisions",
    r"data/experiments/denoising/(experiment\.json|(reconstruction|noise|held_out)\.parquet)": "An experiment's errors",
    rf"(models/{NAME}(/(fold|seed)_\d+)*|{SHIPPED_FOLDER})/model\.json": "How a model was made, and from whom",
    rf"reports/intake/(cohorts\.json|{NAME}\.csv|{NAME}/intake\.json)": "What intake found",
    rf"reports/published/{NAME}/table\.(csv|md|tex)": "A published model on its authors' test set",
    r"reports/tables/(tables\.json|\w+\.(csv|md|tex))|reports/metrics\.json": "A result table",
    r"reports/figures/(figures\.json|\w+\.(png|pdf|svg))|reports/plots/\w+\.csv": "A figure, or its points",
    r"reports/index\.html": "The report",
}
#: Only in a bundle whose owner asked for them.
WEIGHTS = rf"models/{NAME}(/(fold|seed)_\d+)*/{_FILE}\.(safetensors|json)"


def kind_of(path: str, *, weights: bool = False) -> str | None:
    """What the member at `path` is, or None if no bundle holds it."""
    kinds = MEMBERS | ({WEIGHTS: "A model's weights or rules"} if weights else {})
    return next((kind for pattern, kind in kinds.items() if re.fullmatch(pattern, path)), None)


def computing_libraries() -> dict[str, str]:
    """The installed versions of those that compute the tables."""
    return {name: metadata.version(name) for name in ("numpy", "pandas", "scipy")}


def release() -> str:
    return metadata.version("pulsetrace")
