"""The bytes of one input, from a file, a .qza or what QIIME passes."""

from __future__ import annotations

import io
import os
import re
import zipfile
from pathlib import Path
from typing import Any

from q2_dmanova.errors import DmanovaError, quote
from q2_dmanova.inputs.files import (
    ZIP_MARK,
    artifact_in,
    is_artifact,
    read_member,
    read_whole,
    reading,
)


def content_of(source: Any, name: str, kinds: str, suffix: str, most: int) -> tuple[bytes, str]:
    """Return the content, and how messages begin. An artifact's type must match `kinds`."""
    if is_artifact(source):
        _check_kind(str(source.type), kinds, name)
        source = source.view(source.format)
    if type(source).__name__.endswith(("DirFmt", "DirectoryFormat")):
        # QIIME has unpacked the artifact, to a path that means nothing to the user.
        with reading(name):
            return read_whole(next(Path(str(source)).glob(f"*{suffix}")), name, most), name
    if not isinstance(source, (str, os.PathLike)):
        raise DmanovaError(
            f"{name} must be a path, a DataFrame or a QIIME artifact, not "
            f"{quote(type(source).__name__)}."
        )
    described = f"{name} '{source}'"
    with reading(described):
        content = read_whole(Path(source).expanduser(), described, most)
        if not content.startswith(ZIP_MARK):
            return content, described
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if not (found := artifact_in(archive)):
                raise DmanovaError(f"{described} is a zip archive, but not a QIIME artifact.")
            _check_kind(found[0], kinds, described)
            for file, member in found[1].items():
                if file.endswith(suffix):
                    return read_member(archive, member, described, most), described
            raise zipfile.BadZipFile(f"it holds no {suffix} file")


def _check_kind(kind: str, kinds: str, described: str) -> None:
    if not re.match(kinds, kind):
        raise DmanovaError(
            f"{described} is a QIIME artifact of type {quote(kind)}.",
            "This action takes a FeatureTable of frequencies or relative frequencies, and a "
            "FeatureData[Taxonomy].",
        )
