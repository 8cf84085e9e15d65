"""Open a plain file, a gzipped one, or the data inside a QIIME artifact."""

from __future__ import annotations

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from q2_dmanova.errors import DmanovaError, quote

_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, NotImplementedError)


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


def open_matrix_file(path: Path, described: str, stack: ExitStack) -> IO[bytes]:
    """Return a stream of the matrix's text. The kind of file is told by its content."""
    file = stack.enter_context(io.BufferedReader(io.FileIO(path)))
    magic = file.peek(4)[:4]
    if magic.startswith(b"\x1f\x8b"):
        return cast("IO[bytes]", stack.enter_context(gzip.GzipFile(fileobj=file)))
    if magic != b"PK\x03\x04":
        return file
    archive = stack.enter_context(zipfile.ZipFile(file))
    member = stack.enter_context(archive.open(_matrix_member(archive, described)))
    return io.BufferedReader(cast("io.RawIOBase", member))


def check_artifact_type(kind: str, described: str) -> None:
    if not re.match(r"DistanceMatrix\b", kind):
        raise DmanovaError(
            f"{described} is a QIIME artifact of type {quote(kind)}, not a DistanceMatrix. "
            "'qiime diversity beta' makes one from a feature table."
        )


def _matrix_member(archive: zipfile.ZipFile, described: str) -> str:
    names = archive.namelist()
    manifest = next((name for name in names if re.fullmatch(r"[^/]+/metadata\.yaml", name)), None)
    if manifest is None:
        raise DmanovaError(
            f"{described} is a zip archive, but not a QIIME artifact. Give a .qza or a text file."
        )
    with archive.open(manifest) as file:
        found = re.search(r"^type:\s*(.*?)\s*$", file.read(65536).decode(errors="replace"), re.M)
    check_artifact_type(found[1].strip("'\"") if found else "unknown", described)
    member = manifest.removesuffix("metadata.yaml") + "data/distance-matrix.tsv"
    if member not in names:
        raise zipfile.BadZipFile("it holds no data/distance-matrix.tsv")
    return member
