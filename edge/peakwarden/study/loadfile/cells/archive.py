"""Reads the files that were named, and unpacks the zip and gzip files among them."""

import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from peakwarden.errors import InputError
from peakwarden.study.loadfile.problems import quote
from peakwarden.textfile import read_bytes

_MAX_FILES = 5000
_ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_GZIP_MARK = b"\x1f\x8b"


@dataclass(frozen=True)
class File:
    path: Path
    member: str
    """Its name in the archive at `path`, if that is one."""
    data: bytes

    @property
    def title(self) -> str:
        return f"{self.path}, {quote(self.member)}" if self.member else str(self.path)


def read_files(paths: Sequence[Path], max_bytes: int) -> list[File]:
    """`max_bytes` is for all of them together, unpacked."""
    files: list[File] = []
    size = 0

    def count(file: File, more_bytes: int, more_files: int = 1) -> None:
        nonlocal size
        size += more_bytes
        if size > max_bytes:
            limit = f"the limit of {max_bytes / 1e6:g} MB"
            raise InputError(f"{file.title}: the load is larger than {limit} when unpacked")
        if len(files) + more_files > _MAX_FILES:
            raise InputError(f"{file.title}: more than the limit of {_MAX_FILES:,} files")

    def add(file: File) -> None:
        if not _is_zip(file.data):
            counted_bytes = len(file.data) if file.member else 0
            if file.data.startswith(_GZIP_MARK):
                file = _gunzipped(file, max_bytes - size + counted_bytes + 1)
            count(file, len(file.data) - counted_bytes)
            files.append(file)
            return
        with _opened(file) as archive:
            members = sorted(filter(_is_file, archive.infolist()), key=lambda m: m.filename)
            count(file, sum(member.file_size for member in members), len(members))
            if any(member.filename in ("[Content_Types].xml", "mimetype") for member in members):
                # The workbook reader trusts no stated size, so each is checked before it starts.
                for member in members:
                    _unpack(archive, member)
                files.append(file)
            elif file.member:
                raise InputError(
                    f"{file.title}: an archive within an archive. Unpack the outer one"
                )
            elif not members:
                raise InputError(f"{file.title}: the archive is empty")
            else:
                for member in members:
                    add(File(file.path, member.filename, _unpack(archive, member)))

    for path in paths:
        add(File(path, "", read_bytes(path, max_bytes)))
    return files


def _gunzipped(file: File, max_bytes: int) -> File:
    try:
        data = gzip.GzipFile(fileobj=io.BytesIO(file.data)).read(max_bytes)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{file.title}: a damaged gzip file ({quote(str(error))})") from None
    if _is_zip(data):
        raise InputError(f"{file.title}: an archive within an archive. Unpack the outer one")
    return replace(file, data=data)


def _is_zip(data: bytes) -> bool:
    return data.startswith(_ZIP_MARKS)


def _is_file(member: zipfile.ZipInfo) -> bool:
    return not member.filename.endswith("/") and not member.filename.startswith("__MACOSX/")


@contextmanager
def _opened(file: File) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, EOFError, ValueError, NotImplementedError) as error:
        cause = f"not a workbook that can be opened, nor a zip archive ({quote(str(error))})"
        raise InputError(f"{file.title}: {cause}") from None


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    if member.flag_bits & 1:
        raise NotImplementedError("it needs a password; unpack it first")
    # For the other methods, zipfile unpacks a whole block whatever size is asked for.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise NotImplementedError("it is not packed with deflate; unpack it first")
    size = member.file_size
    member.file_size += 1  # or zipfile would hide what lies beyond the stated size
    with archive.open(member) as stream:
        data = stream.read(size + 1)
    if len(data) != size:
        raise zipfile.BadZipFile("a file in it has another size than it states")
    return data
