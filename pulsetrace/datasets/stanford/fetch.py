"""Fetch the three Stanford files of DeepBeat from Synapse, or take them from the mirror."""

from functools import partial
from pathlib import Path

from pulsetrace.datasets.common.record_list import write_fetched
from pulsetrace.datasets.stanford import DATASET, SYNAPSE_IDS
from pulsetrace.datasets.stanford.labels import count_rows, read_labels
from pulsetrace.download.disk import describe_size, free_bytes, require_space
from pulsetrace.download.downloader import Downloader
from pulsetrace.download.mirror import checksum_of
from pulsetrace.download.settings import SynapseSettings
from pulsetrace.errors import PulsetraceError
from pulsetrace.progress import log
from pulsetrace.store.listing import LISTING, read_sources
from pulsetrace.store.recording import SourceFile

LICENCE, CREDIT = DATASET.licence, DATASET.credit
UNKNOWN_VERSION = "unknown (from the mirror)"
#: The window store's size as a share of the files' size. It holds as float32 what the files hold as float64.
STORE_SHARE = 0.55


def fetch_stanford(settings: SynapseSettings, folder: Path) -> None:
    """Put the three files in `folder`. They come from the mirror if it has all three, and otherwise from Synapse."""
    with Downloader("stanford", settings) as downloader:
        by_hand = all(file in downloader.mirror for file in SYNAPSE_IDS)
        sources = _from_mirror(downloader) if by_hand else _from_synapse(downloader, settings)
    write_fetched(downloader.folder, folder, sources)


def has_new_stanford_version(settings: SynapseSettings, folder: Path) -> bool:
    """Whether Synapse now has another version of a file in `folder`. Files from the mirror are not checked."""
    sources = read_sources(folder) if (folder / LISTING).exists() else []
    if not sources or any(source.version == UNKNOWN_VERSION for source in sources):
        return False
    from pulsetrace.download.synapse import SynapseSession

    session = SynapseSession(settings)
    newest = [session.describe(source.source) for source in sources]
    return [(file.version, file.checksum) for file in newest] != [(old.version, old.checksum) for old in sources]


def _from_mirror(downloader: Downloader) -> list[SourceFile]:
    """Take the files from the mirror, which needs no token and no network.

    There is no MD5 to compare with, so damage is detected only by the archives' own CRCs when they are read.
    """
    paths = {file: path for file in SYNAPSE_IDS if (path := downloader.mirror.find(file))}
    for path in paths.values():
        count_rows(path)
    _check_space(downloader, {file: (path.stat().st_size, None) for file, path in paths.items()})
    sources = []
    for file, path in paths.items():
        log(f"{file}: taking {path}")
        checksum = checksum_of(path, "md5")
        downloader.find(file, checksum)
        sources.append(SourceFile(file, SYNAPSE_IDS[file], UNKNOWN_VERSION, checksum, LICENCE, CREDIT, unverified=True))
    return sources


def _from_synapse(downloader: Downloader, settings: SynapseSettings) -> list[SourceFile]:
    from pulsetrace.download.synapse import PROJECT_PAGE, SynapseSession

    session = SynapseSession(settings)
    remotes = {file: session.describe(synapse_id) for file, synapse_id in SYNAPSE_IDS.items()}
    for file, remote in remotes.items():
        if file[:4] not in remote.name.lower():
            raise PulsetraceError(
                f"{remote.id} is named {remote.name!r} and should be {file}. Download {', '.join(SYNAPSE_IDS)} "
                f"by hand from {PROJECT_PAGE} into a folder named by PULSETRACE_MIRROR."
            )
    _check_space(downloader, {file: (remote.size_bytes, remote.checksum) for file, remote in remotes.items()})
    for file, remote in remotes.items():
        log(f"{file}: {remote.id}, version {remote.version}, {describe_size(remote.size_bytes)}")
        path = downloader.obtain(file, partial(session.signed_url, remote), remote.checksum)
        (read_labels if file == "test.npz" else count_rows)(path)
    return [SourceFile(file, it.id, it.version, it.checksum, LICENCE, CREDIT) for file, it in remotes.items()]


def _check_space(downloader: Downloader, files: dict[str, tuple[int, str | None]]) -> None:
    """Fail if the disk cannot hold the files and their window store, and warn if it cannot hold DVC's copies too.

    `files` gives each file's size in bytes and its checksum.
    """
    total = sum(size for size, _ in files.values())
    coming = sum(max(0, size - downloader.held_bytes(file, checksum)) for file, (size, checksum) in files.items())
    needed = coming + STORE_SHARE * total
    require_space(downloader.folder, needed, "the Stanford data with its window store")
    # Where DVC cannot link, it keeps a copy of each in its cache, and makes another of the raw files in data/raw.
    with_copies = needed + (2 + STORE_SHARE) * total
    if (free := free_bytes(downloader.folder)) < with_copies:
        log(
            f"warning: {describe_size(free)} is free, and with DVC's copies this data can take "
            f"{describe_size(with_copies)}. To avoid them, run `dvc config --local cache.type reflink,hardlink,copy`."
        )
