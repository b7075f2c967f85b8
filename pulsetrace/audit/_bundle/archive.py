"""Write a folder as a ZIP that depends on nothing but its files, and unpack a ZIP that anyone may have made."""

import errno
import re
import shutil
import stat
import zipfile
import zlib
from pathlib import Path
from typing import BinaryIO

from pulsetrace.errors import PulsetraceError

MOST_BYTES, MOST_MEMBER_BYTES, MOST_MEMBERS = 2_000_000_000, 250_000_000, 20_000
#: The earliest that a ZIP can state.
NO_DATE = (1980, 1, 1, 0, 0, 0)
_PART = r"\w(?:[\w.@+-]{0,200}\w)?"
_UNIX = 3


class Refused(PulsetraceError):
    """Says what is wrong with a bundle, to follow its file's name."""


def files_in(folder: Path) -> list[str]:
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())


def pack(folder: Path, path: Path) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name in files_in(folder):
            member = zipfile.ZipInfo(name, NO_DATE)
            member.create_system, member.external_attr = _UNIX, (stat.S_IFREG | 0o644) << 16
            archive.writestr(member, (folder / name).read_bytes(), zipfile.ZIP_DEFLATED)
        _check(archive.infolist())


def unpack(stream: BinaryIO, folder: Path) -> None:
    """Nothing is written until the whole list of members has been found safe."""
    try:
        with zipfile.ZipFile(stream) as archive:
            members = [member for member in archive.infolist() if not member.filename.endswith("/")]
            _check(members)
            for member in members:
                (folder / member.filename).parent.mkdir(parents=True, exist_ok=True)
                # zipfile gives no more bytes than the list states, and checks their CRC.
                with archive.open(member) as packed, (folder / member.filename).open("xb") as file:
                    shutil.copyfileobj(packed, file)
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError, OSError) as error:
        if isinstance(error, OSError) and error.strerror and error.errno != errno.EINVAL:  # the disk's fault
            raise
        raise Refused(f"is damaged, cut short or no ZIP ({error}). Ask for it again.") from None


def check_size(size: int, most: int = MOST_BYTES, what: str = "it") -> None:
    if size > most:
        raise Refused(f"is too large: {what} has {size:,} bytes, and the limit is {most:,}. Bundle fewer models.")


def _check(members: list[zipfile.ZipInfo]) -> None:
    if len(members) > MOST_MEMBERS:
        raise Refused(f"is too large: it has {len(members):,} files, and the limit is {MOST_MEMBERS:,}.")
    check_size(sum(member.file_size for member in members), what="its content")
    # Some file systems ignore case.
    taken = {folder.as_posix() for member in members for folder in Path(member.filename.lower()).parents}
    for member in members:
        name = member.orig_filename
        check_size(member.file_size, MOST_MEMBER_BYTES, repr(name))
        if not re.fullmatch(rf"{_PART}(?:/{_PART}){{0,8}}", name, re.ASCII):
            fault = "has an unsafe name"
        elif stat.S_IFMT(member.external_attr >> 16) not in (0, stat.S_IFREG):
            fault = "is a link, or no plain file"
        elif name.lower() in taken:
            fault = "is there twice"
        elif member.flag_bits & 1 or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            fault = "is encrypted, or compressed in an unusual way"
        else:
            taken.add(name.lower())
            continue
        raise Refused(f"is not as pulsetrace writes it: {name!r} {fault}. Ask for it again.")
