"""Open a plain file, a gzipped one, or the data inside a QIIME artifact."""

from __future__ import annotations

import gzip
import io
import math
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, cast

from q2_dmanova.errors import FOR_A_TABLE, DmanovaError, quote
from q2_dmanova.inputs.encodings import wide_encoding

ZIP_MARK = b"PK\x03\x04"

BEST_PACKING = 1032
"""Deflate cannot shrink anything by more than this."""

_BUFFER = 2**18
_DAMAGE = (
    zipfile.BadZipFile,
    gzip.BadGzipFile,
    zlib.error,
    EOFError,
    NotImplementedError,
    UnicodeError,
)


@contextmanager
def reading(described: str) -> Iterator[None]:
    """Turn the failures of reading a file into messages."""
    try:
        yield
    except _DAMAGE as error:
        raise DmanovaError(
            f"{described} is damaged or incomplete ({error}). Copy or download it again."
        ) from None
    except FileNotFoundError:
        raise DmanovaError(f"{described} does not exist.") from None
    except OSError as error:
        raise DmanovaError(f"{described} cannot be read: {error.strerror or error}.") from None


@dataclass(frozen=True)
class Opened:
    stream: IO[bytes]
    most_bytes: float
    """All that the file could hold; for a pipe, infinity."""
    share_read: Callable[[], float]
    """How much of the file has been read, or a little more. For a pipe, 1."""


def read_whole(path: Path, described: str, most_bytes: int) -> bytes:
    """Return a file's bytes, unpacked if it is gzipped."""
    with ExitStack() as stack:
        return read_all(open_file(path, stack).stream, described, most_bytes)


def read_all(stream: IO[bytes], described: str, most_bytes: int) -> bytes:
    content = io.BytesIO()  # which gives its bytes up without a copy
    while part := stream.read(2**20):
        content.write(part)
        if content.tell() > most_bytes:
            raise DmanovaError(f"{described} is larger than the limit of {most_bytes >> 20} MiB.")
    return content.getvalue()


def open_matrix_file(path: Path, described: str, stack: ExitStack) -> Opened:
    """Return a matrix's text, with lines that end in a line feed. Content tells its kind."""
    opened = open_file(path, stack)
    if start_of(opened.stream).startswith(ZIP_MARK):
        archive = stack.enter_context(zipfile.ZipFile(opened.stream))
        member = archive.getinfo(_matrix_member(archive, described))
        unpacked = cast("io.RawIOBase", stack.enter_context(archive.open(member)))
        most = min(member.file_size, BEST_PACKING * opened.most_bytes)
        opened = replace(opened, stream=io.BufferedReader(unpacked, _BUFFER), most_bytes=most)
    start = start_of(opened.stream)
    wide = wide_encoding(start)
    if wide or (b"\r" in start[:-1] and b"\n" not in start):
        recoded = _Recoded(opened.stream, wide)
        return replace(opened, stream=io.BufferedReader(recoded, _BUFFER))
    return opened


def open_file(path: Path, stack: ExitStack) -> Opened:
    """Open a file, to be unpacked as it is read if it is gzipped."""
    file = stack.enter_context(io.BufferedReader(io.FileIO(path), _BUFFER))
    size = path.stat().st_size if path.is_file() else math.inf

    def share_read() -> float:
        return file.raw.tell() / size if 0 < size < math.inf else 1.0

    if not start_of(file).startswith(b"\x1f\x8b"):
        return Opened(file, size, share_read)
    unpacked = cast("io.RawIOBase", stack.enter_context(gzip.GzipFile(fileobj=file)))
    return Opened(io.BufferedReader(unpacked, _BUFFER), BEST_PACKING * size, share_read)


def start_of(stream: IO[bytes]) -> bytes:
    return cast("io.BufferedReader", stream).peek(_BUFFER)


class _Recoded(io.RawIOBase):
    """A stream in UTF-16 or with old Macintosh line ends, as ordinary bytes."""

    def __init__(self, stream: IO[bytes], wide: str | None) -> None:
        self._text = io.TextIOWrapper(stream, wide or "latin-1", errors="replace")
        self._encoding = "utf-8" if wide else "latin-1"
        self._waiting = b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._waiting = self._waiting or self._text.read(len(buffer)).encode(self._encoding)
        content, self._waiting = self._waiting[: len(buffer)], self._waiting[len(buffer) :]
        buffer[: len(content)] = content
        return len(content)


def check_artifact_type(kind: str, described: str) -> None:
    if not re.match(r"DistanceMatrix\b", kind):
        raise DmanovaError(
            f"{described} is a QIIME artifact of type {quote(kind)}, not a DistanceMatrix.",
            FOR_A_TABLE,
        )


def is_artifact(source: object) -> bool:
    """Say whether this is an artifact as QIIME's Python API has it."""
    return hasattr(type(source), "view") and hasattr(type(source), "uuid")


def artifact_in(archive: zipfile.ZipFile) -> tuple[str, dict[str, str]] | None:
    """Return a .qza's type, and the member for each file of its data; None for another zip."""
    names = archive.namelist()
    manifest = next((name for name in names if re.fullmatch(r"[^/]+/metadata\.yaml", name)), None)
    if manifest is None:
        return None
    if any(each.flag_bits & 1 or each.compress_type not in (0, 8) for each in archive.infolist()):
        raise zipfile.BadZipFile("it is encrypted, or packed in a way that QIIME never uses")
    with archive.open(manifest) as file:
        kind = type_in(file.read(65536))
    folder = manifest.removesuffix("metadata.yaml") + "data/"
    data = {name.removeprefix(folder): name for name in names if name.startswith(folder)}
    return kind, data


def type_in(manifest: bytes) -> str:
    found = re.search(r"^type:\s*(.*?)\s*$", manifest.decode(errors="replace"), re.M)
    return found[1].strip("'\"") if found else "unknown"


def read_member(archive: zipfile.ZipFile, name: str, described: str, most_bytes: int) -> bytes:
    if archive.getinfo(name).file_size > most_bytes:
        raise DmanovaError(f"{described} unpacks to more than the limit of {most_bytes >> 20} MiB.")
    with archive.open(name) as file:
        return file.read(most_bytes)


def _matrix_member(archive: zipfile.ZipFile, described: str) -> str:
    if not (found := artifact_in(archive)):
        raise DmanovaError(
            f"{described} is a zip archive, but not a QIIME artifact. Give a .qza or a text file."
        )
    kind, data = found
    check_artifact_type(kind, described)
    if "distance-matrix.tsv" not in data:
        raise zipfile.BadZipFile("it holds no data/distance-matrix.tsv")
    return data["distance-matrix.tsv"]
