"""Tell a text file's encoding from its bytes."""

from __future__ import annotations

import codecs
import re

from q2_dmanova.errors import DmanovaError

LEGACY, JAPANESE = "Windows-1252", "Shift-JIS"

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CONTROLS = bytes([*range(0x09), *range(0x0E, 0x1A), *range(0x1C, 0x20)])
_BINARY = re.compile(f"[{_CONTROLS.decode()}]")


def wide_encoding(start: bytes) -> str | None:
    """Return UTF-16 or UTF-32 if a file that starts so is in one, with or without a mark."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    even, odd = start[:1024:2].count(0), start[1:1024:2].count(0)
    if abs(even - odd) > len(start[:1024]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decode(content: bytes, described: str, known: str | None = None) -> tuple[str, str]:
    """Return the text and its encoding. A stray control character becomes U+FFFD."""
    for encoding in [known] if known else ["utf-8", JAPANESE, LEGACY]:
        try:
            text = content.decode("cp932" if encoding == JAPANESE else encoding)
        except UnicodeDecodeError:
            continue
        if encoding == JAPANESE and not known and not _reads_as_japanese(text):
            continue
        most = max(len(text) // 100, 2)
        controls = len(content) - len(content.translate(None, _CONTROLS))
        if controls <= most:
            text = _BINARY.sub("\ufffd", text) if controls else text
            # Old Windows programs end a file with Ctrl-Z.
            return text.removeprefix("\ufeff").removesuffix("\x1a"), encoding
    raise not_text(described)


def _reads_as_japanese(text: str) -> bool:
    """Western accents also decode as Shift-JIS, but as rare kanji inside Latin words."""
    runs = re.findall(r"([A-Za-z]?)([^\x00-\x7f]+)(?=([A-Za-z]?))", text[: 2**20])
    common = sum(
        0x81 <= character.encode("cp932", "replace")[0] <= 0x98
        for before, run, after in runs
        if run[1:] or not (before or after)
        for character in run
    )
    return 2 * common > sum(len(run) for _, run, _ in runs)


def not_text(described: str) -> DmanovaError:
    return DmanovaError(
        f"{described} is not text in UTF-8, UTF-16, {JAPANESE} or {LEGACY}.",
        "Save it as tab-separated text in UTF-8.",
    )
