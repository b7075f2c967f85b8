"""The accepted model, which is found through DVC's model registry: `artifacts` in dvc.yaml, and GTO's git tags.

git and DVC are imported on use, since the small installation for screening has neither.
"""

import re
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pulsetrace.detectors.saved import MODELS
from pulsetrace.errors import PulsetraceError
from pulsetrace.files import SCRATCH, _refuse_later_format, atomic_folder, file_digest

#: The format version of the last paragraph of an acceptance tag's message.
FORMAT_VERSION = 1
#: The model's entry under `artifacts` in dvc.yaml, and the GTO stage that marks it as accepted. Commands also take the
#: stage's name as a model name.
ARTIFACT, ACCEPTED = "model", "accepted"
#: Holds the model that was last taken out of DVC's cache, in a folder that is named by its hash in dvc.lock.
UNPACKED = SCRATCH / "accepted"


class MissingModel(PulsetraceError):
    """A model that a commit records is not whole in DVC's cache, and could not be fetched."""


@dataclass(frozen=True)
class Acceptance:
    """The record of one acceptance, as read from its git tag."""

    tag: str
    commit: str
    by: str
    time: str
    reason: str
    model: str | None  # None if the tag was made with `gto assign`
    model_hash: str | None
    forced: bool
    overruled: list[str]  # which of "stale", "in doubt" and "fails verify" the run was


def tag_message(reason: str, facts: dict[str, str]) -> str:
    """Write an acceptance tag's message. The facts come last, so that no part of the reason is mistaken for them."""
    lines = (f"{key}: {value}" for key, value in {"Format": FORMAT_VERSION, **facts}.items() if value)
    return f"{reason}\n\n" + "\n".join(lines) + "\n"


def artifact_in_tags(root: Path, git_root: str) -> str:
    """Return the artifact's name in GTO's tags, which starts with the study's folder if that is not the git root."""
    folder = root.resolve().relative_to(Path(git_root).resolve())
    return f"{folder.as_posix()}={ARTIFACT}" if folder.parts else ARTIFACT


def acceptances(root: Path) -> list[Acceptance]:
    """List the study's acceptances, newest first. As in `dvc artifacts get`, the latest tag is the one in force."""
    from scmrepo.git import Git, GitTag

    with Git(root) as repository:
        named = re.compile(rf"{re.escape(artifact_in_tags(root, repository.root_dir))}#{ACCEPTED}(#\d+)?")
        tags = [repository.get_tag(name) for name in repository.list_tags() if named.fullmatch(name)]
    annotated = sorted((tag for tag in tags if isinstance(tag, GitTag)), key=lambda tag: tag.tag_time)
    return [_acceptance(tag) for tag in reversed(annotated)]


def _acceptance(tag: Any) -> Acceptance:
    reason, _, last = tag.message.rstrip().rpartition("\n\n")
    facts = dict(re.findall(r"(?m)^([\w-]+): (.*)$", last))
    if not facts.get("Format", "").isdecimal():
        reason, facts = tag.message.strip(), {}
    else:
        _refuse_later_format(f"the tag {tag.name}", int(facts["Format"]), FORMAT_VERSION)
    return Acceptance(
        tag.name,
        tag.target,
        by=f"{tag.tagger_name} <{tag.tagger_email}>",
        time=facts.get("Time") or tag.tag_datetime.isoformat(),
        reason=reason,
        model=facts.get("Model"),
        model_hash=facts.get("Model-Hash"),
        forced="Forced" in facts,
        overruled=facts["Overruled"].split(", ") if "Overruled" in facts else [],
    )


def main_model(params: dict[str, Any]) -> str:
    """Return the name of the main model, given the content of a params.yaml."""
    return str((params.get("tables") or {}).get("main_model", "bayesbeat"))


def accepted_folder(root: Path | None) -> Path:
    """The folder of the study's accepted model, whatever its workspace holds."""
    if root is None:
        raise PulsetraceError(
            f"'{ACCEPTED}' means a study's accepted model, and {Path.cwd()} is in no study. Get the model with "
            f"`dvc artifacts get STUDY {ARTIFACT} --stage {ACCEPTED} --out FOLDER`, and give that folder."
        )
    if not (history := acceptances(root)):
        raise PulsetraceError(
            "no model has been accepted in this study. Accept one with `pulsetrace accept --reason TEXT`, "
            "or get the acceptances of another clone with `git fetch --tags`."
        )
    return unpack(root, history[0].commit)


def unpack(root: Path, commit: str, name: str | None = None) -> Path:
    """Return a folder with a model as that commit's dvc.lock records it, by default the main model.

    The files come from DVC's cache or default remote, and their checksums are verified.
    """
    name = name or main_model(_yaml_at(root, commit, "params.yaml"))
    entries = (_yaml_at(root, commit, "dvc.lock").get("stages") or {}).values()
    outs = {out["path"]: out.get("md5") for entry in entries for out in entry.get("outs", ())}
    if not (digest := outs.get((MODELS / name).as_posix())):
        raise PulsetraceError(f"commit {commit[:10]} records no {MODELS / name}. Accept a run that has made it.")
    from filelock import FileLock

    folder = root / UNPACKED / digest.removesuffix(".dir")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(root / SCRATCH / "accepted.lock"):
        if _folder_hash(folder) != digest:
            with atomic_folder(folder) as partial:
                _copy_from_cache(root, digest, partial, f"{MODELS / name} of commit {commit[:10]}")
            # Delete the models unpacked earlier, which may have been trained on a subject who has since been withdrawn.
            for other in set(folder.parent.iterdir()) - {folder}:
                shutil.rmtree(other, ignore_errors=True)
    return folder


def _yaml_at(root: Path, commit: str, file: str) -> dict[str, Any]:
    """Read a YAML file at a commit, with every value as text. A file that the commit lacks reads as empty."""
    import yaml
    from scmrepo.git import Git

    with Git(root) as repository, suppress(FileNotFoundError):
        path = (root.resolve() / file).relative_to(Path(repository.root_dir).resolve())
        content = repository.get_fs(commit).cat_file(path.as_posix())
        return yaml.load(content, getattr(yaml, "CBaseLoader", yaml.BaseLoader)) or {}
    return {}


def _folder_hash(folder: Path) -> str:
    """Compute a folder's hash in the way that DVC does for dvc.lock."""
    from dvc_data.hashfile.hash_info import HashInfo
    from dvc_data.hashfile.tree import Tree

    tree = Tree()
    for path in filter(Path.is_file, folder.rglob("*")):
        tree.add(path.relative_to(folder).parts, None, HashInfo("md5", file_digest(path, "md5")))
    tree.digest()
    return str(tree.oid)


def _copy_from_cache(root: Path, digest: str, folder: Path, what: str) -> None:
    """Copy the DVC folder with hash `digest` into `folder`, fetching what the cache lacks from the default remote."""
    from dvc.exceptions import DvcException
    from dvc.repo import Repo
    from dvc_data.hashfile.hash_info import HashInfo
    from dvc_data.hashfile.tree import Tree

    with Repo(str(root)) as repo:
        cache = repo.cache.local

        def cached(digests: list[str]) -> list[Path]:
            paths = [Path(cache.oid_to_path(one)) for one in digests]
            if lacking := [HashInfo("md5", one) for one, path in zip(digests, paths, strict=True) if not path.exists()]:
                with suppress(DvcException, OSError):
                    repo.cloud.pull(lacking)
            for one, path in zip(digests, paths, strict=True):
                if not path.exists():
                    raise MissingModel(
                        f"{what} is not in the DVC cache, and no default remote gave it. Get it with "
                        "`dvc fetch --all-tags`, make it again with `dvc repro` at that commit, or accept another run."
                    )
                if file_digest(path, "md5") != one.removesuffix(".dir"):
                    raise MissingModel(
                        f"{what} is damaged in the DVC cache. Delete {path}, so that it is fetched again, "
                        "or accept another run."
                    )
            return paths

        cached([digest])
        files = {Path(*key): str(it.value) for key, _, it in Tree.load(cache, HashInfo("md5", digest))}
        for file, source in zip(files, cached(list(files.values())), strict=True):
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, folder / file)
