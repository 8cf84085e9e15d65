"""Open one input: a file, the data in a .qza, or what QIIME passes."""

from __future__ import annotations

import io
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.files import (
    ZIP_MARK,
    artifact_in,
    is_artifact,
    open_file,
    read_all,
    read_member,
    reading,
    start_of,
    type_in,
)


@contextmanager
def open_input(
    source: Any, name: str, kinds: str, suffix: str, most: int
) -> Iterator[tuple[IO[bytes], str]]:
    """Yield the content, and how messages begin. An artifact's type must match `kinds`."""
    if is_artifact(source):
        _check_kind(str(source.type), kinds, name)
        source = source.view(source.format)
    if type(source).__name__.endswith(("DirFmt", "DirectoryFormat")):
        # QIIME has unpacked the artifact, to a path that means nothing to the user.
        path, described = next(Path(str(source)).glob(f"*{suffix}")), name
    elif isinstance(source, (str, os.PathLike)):
        path, described = Path(source).expanduser(), f"{name} '{source}'"
    else:
        raise DmanovaError(
            f"{name} must be a path, a DataFrame or a QIIME artifact, not "
            f"{quote(type(source).__name__)}."
        )
    with reading(described), ExitStack() as stack:
        stream = open_file(path, stack).stream
        if start_of(stream).startswith(ZIP_MARK):
            content = _unzipped(read_all(stream, described, most), described, kinds, suffix, most)
            stream = io.BufferedReader(io.BytesIO(content))
        yield stream, described


def declared_type(source: Any) -> str:
    """Return the type of an artifact or a .qza that has been read; for all else, nothing."""
    if is_artifact(source):
        return str(source.type)
    if type(source).__name__.endswith("DirectoryFormat"):
        manifest = Path(str(source)).parent / "metadata.yaml"
        return type_in(manifest.read_bytes()) if manifest.is_file() else ""
    if (path := Path(source).expanduser()).is_file() and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            return (artifact_in(archive) or [""])[0]
    return ""


def _unzipped(content: bytes, described: str, kinds: str, suffix: str, most: int) -> bytes:
    """Return an artifact's data. Any other archive is left for the reader of workbooks."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if not (found := artifact_in(archive)):
            return content
        _check_kind(found[0], kinds, described)
        for file, member in found[1].items():
            if file.endswith(suffix):
                return read_member(archive, member, described, most)
        raise zipfile.BadZipFile(f"it holds no {suffix} file")


def _check_kind(kind: str, kinds: str, described: str) -> None:
    if not re.match(kinds, kind):
        raise DmanovaError(
            f"{described} is a QIIME artifact of type {quote(kind)}.",
            "This action takes a FeatureTable of frequencies or relative frequencies, a "
            "FeatureData[Taxonomy] and a Phylogeny.",
        )
