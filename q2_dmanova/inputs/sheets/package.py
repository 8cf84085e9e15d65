"""What a workbook's archive says of its sheets, before any cell is parsed."""

from __future__ import annotations

import posixpath
import re
import zipfile
from typing import IO
from xml.etree import ElementTree

_BLOCK_BYTES = 2**22
_PREFIX = re.compile(rb"<(\w+:)?worksheet\b")
_COLUMN = re.compile(rb' r="([A-Z]{1,3})[0-9]')


def visible_sheets(archive: zipfile.ZipFile) -> dict[str, str]:
    """Return the member of the archive that holds each visible sheet, by the sheet's name."""
    names = {*archive.namelist()}
    try:
        book = min(name for name in names if re.fullmatch(r"xl/workbook[^/]*\.xml", name))
        links = ElementTree.fromstring(archive.read(f"xl/_rels/{book[3:]}.rels"))
        sheets = ElementTree.fromstring(archive.read(book)).findall("{*}sheets/{*}sheet")
    except (KeyError, ValueError, ElementTree.ParseError) as error:
        raise zipfile.BadZipFile(f"its list of sheets cannot be read: {error}") from None
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    found = {}
    for sheet in sheets:
        link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
        member = posixpath.normpath(posixpath.join("/xl", targets.get(link, ""))).lstrip("/")
        if sheet.get("state", "visible") == "visible" and member in names:
            found[sheet.get("name", "")] = member
    return found


def count_cells(sheet: IO[bytes], most: int) -> int:
    """Count a sheet's cells, with the gaps before each row's last. Stop once past `most`."""
    block = sheet.read(_BLOCK_BYTES)
    prefix = (found[1] or b"") if (found := _PREFIX.search(block)) else b""
    tags = [b"<" + prefix + b"c" + end for end in (b" ", b">", b"/")]
    written = spanned = 0
    while block and max(written, spanned) <= most:
        written += sum(map(block.count, tags))
        for row in block.split(b"</" + prefix + b"row>")[:-1]:
            if last := _COLUMN.match(row, max(row.rfind(b' r="'), 0)):
                spanned += sum((c - 64) * 26**at for at, c in enumerate(reversed(last[1])))
        block = sheet.read(_BLOCK_BYTES)
    return max(written, spanned)
