"""Write a report's folder whole or not at all, and never over an existing file."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from q2_dmanova.errors import DmanovaError, listing

if TYPE_CHECKING:
    from q2_dmanova.record import Record

INDEX = "index.html"


def check_destination(folder: Path, names: Iterable[str] = (INDEX, "results.tsv")) -> None:
    """Refuse a folder that cannot take these files, so that no work is wasted."""
    folder = folder.expanduser()
    nearest = next(path for path in [folder, *folder.parents] if os.path.lexists(path))
    if not nearest.is_dir():
        raise DmanovaError(f"The output folder '{folder}' cannot be used: '{nearest}' is a file.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise DmanovaError(f"The output folder '{folder}' cannot be used: no permission to write.")
    if taken := [name for name in names if os.path.lexists(folder / name)]:
        raise DmanovaError(
            f"The output folder '{folder}' already holds {listing(taken)}. Nothing was "
            "overwritten: choose another folder, or remove the earlier files."
        )


def check_matrix_file(path: Path) -> None:
    """Refuse a name that cannot take the matrix, so that no work is wasted."""
    if os.path.lexists(path):
        raise DmanovaError(f"'{path}' exists, and was not overwritten. Choose another name.")
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise DmanovaError(f"'{path}' cannot be written: its folder is missing or read-only.")
    if path.suffix.lower() in (".qza", ".xlsx"):
        raise DmanovaError(
            f"This command writes text or HDF5, not '{path.suffix}'.",
            "End the name in .tsv, .csv or .h5. 'qiime dmanova distances' writes an artifact.",
        )


def save(result: Record, folder: Path) -> Path:
    """Write the report into `folder`, and return the path of its page."""
    from q2_dmanova.report.page import write_report

    folder = folder.expanduser()
    check_destination(folder)
    new_folders = [path for path in [folder, *folder.parents] if not path.exists()]
    placed: list[Path] = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".unfinished-", dir=folder) as scratch:
            write_report(result, Path(scratch))
            names = sorted(os.listdir(scratch), key=INDEX.__eq__)
            check_destination(folder, names)
            for name in names:
                placed.append(folder / name)
                shutil.move(Path(scratch, name), folder / name)
    except BaseException as error:
        for path in placed:
            path.unlink(missing_ok=True)
        for path in new_folders:
            with suppress(OSError):
                path.rmdir()
        if isinstance(error, OSError):
            raise DmanovaError(
                f"The report cannot be written to '{folder}': {error.strerror or error}."
            ) from None
        raise
    return folder / INDEX
