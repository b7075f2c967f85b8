"""Delete the outputs of removed stages from the folders that remaining stages depend on.

`tables` depends on the whole of data/predictions, since DVC cannot expand a list in `deps`. A removed model would leave
its predictions there. DVC would include them in the folder's hash but never push them, and every clone would be out of
date.
"""

import shutil
from pathlib import Path
from typing import Any

from dvc.repo import Repo
from dvc.utils.serialize import load_yaml
from dvc_data.hashfile.build import build

from pulsetrace.files import SCRATCH, _clear_partials
from pulsetrace.graph import Graph, within
from pulsetrace.progress import log


def clear_leftovers(root: Path, graph: Graph) -> None:
    """Delete abandoned temporary files, and the outputs of removed stages.

    An output is deleted only if DVC's cache holds it, so DVC can restore it if its stage is added again.
    """
    # Each write cleans up its own folder, but nothing writes again to the folder of a stage that was killed and then
    # removed.
    for top in (SCRATCH, "data", "models", "reports", "splits"):
        partials = (path for depth in ("", "*/", "*/*/") for path in root.glob(f"{top}/{depth}.partial-*"))
        for folder in {partial.parent for partial in partials}:
            _clear_partials(folder, ours=True)
    leftovers = _leftovers(root, graph)
    if not leftovers:
        return
    with Repo(str(root)) as repo:
        cached = [path for path in leftovers if _is_cached(repo, root / path)]
    for path in cached:
        shutil.rmtree(root / path) if (root / path).is_dir() else (root / path).unlink()
    if cached:
        log(f"No stage makes these now, so they are kept only in DVC's cache: {', '.join(cached)}")
    for path in (path for path in leftovers if path not in cached):
        log(
            f"warning: no stage makes {path} now, and DVC's cache has no copy of it. Move or delete it, or a clone of "
            "this study will count as out of date."
        )


def _leftovers(root: Path, graph: Graph) -> list[str]:
    """The outputs that dvc.lock records, that no stage writes now, and that a stage still depends on."""
    lock = root / "dvc.lock"
    entries = (load_yaml(lock).get("stages") or {}) if lock.is_file() else {}
    recorded = {out["path"] for entry in entries.values() for out in entry.get("outs", ())}
    deps = {dep for stage in graph.stages.values() for dep in stage.deps}
    shared = [dep for dep in deps if graph.producers(dep) and not graph.producer(dep)]
    return sorted(
        path
        for path in recorded
        if any(within(path, folder) for folder in shared)
        and not graph.producers(path)
        and (root / path).exists()
        and not (root / path).is_symlink()
        and not (root / f"{path}.dvc").exists()  # the user has since given it to `dvc add`
    )


def _is_cached(repo: Any, output: Path) -> bool:
    cache = repo.cache.local
    built: Any = build(cache, str(output.resolve()), repo.fs, "md5", dry_run=True)[2]
    inside = [digest.value for _, _, digest in built] if output.is_dir() else []
    return all(map(cache.exists, (built.oid, *inside)))
