"""What a matrix's distance is called, from an artifact's provenance or a file's name."""

from __future__ import annotations

import os
import re
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from q2_dmanova.inputs.files import is_artifact

_ENDING = re.compile(r"(?<=.)[-_. ](distance[-_. ]?matrix|distances|dm)$", re.I)
_SAYS_NOTHING = re.compile(
    r"(dist(ances?)?|matrix|distance.?matrix|dm|data(set)?|input|file|stdin)?[-_. ]?"
    r"([0-9]*|[-0-9a-f]{32,})",
    re.I,
)
_KNOWN = {
    "bray": "Bray-Curtis",
    "braycurtis": "Bray-Curtis",
    "jaccard": "Jaccard",
    "aitchison": "Aitchison",
    "euclidean": "Euclidean",
    "hellinger": "Hellinger",
    "canberra": "Canberra",
    "cityblock": "Manhattan",
    "jensenshannon": "Jensen-Shannon",
    "unweightedunifrac": "unweighted UniFrac",
    "weightedunifrac": "weighted UniFrac",
    "weightednormalizedunifrac": "weighted normalized UniFrac",
    "generalizedunifrac": "generalized UniFrac",
}
_MOST_BYTES, _MOST_STEPS = 2**16, 50


def distance_name(source: Any) -> str:
    """Return nothing where neither the provenance nor the file tells it."""
    return recorded_name(source) or _named_file(source)


def spelled(name: str) -> str:
    """Write `bray_curtis` as a paper does."""
    return _KNOWN.get(re.sub(r"[-_. ]", "", _ENDING.sub("", name).lower()), name)


def file_stem(path: str | os.PathLike[str], short: bool = True) -> str:
    stem = Path(os.fspath(path).removesuffix(".gz")).stem
    return _ENDING.sub("", stem) if short else stem


def _named_file(source: Any) -> str:
    if type(source) is not str and not isinstance(source, Path):
        return ""
    stem = file_stem(source)
    words = re.split(r"[-_. ]+", stem)
    runs = (words[at : at + count] for count in (3, 2, 1) for at in range(len(words)))
    known = (_KNOWN.get("".join(each).lower()) for each in runs)
    return next(filter(None, known), "" if _SAYS_NOTHING.fullmatch(stem) else stem)


def recorded_name(source: Any) -> str:
    fields = _fields(making_step(source))
    if fields.get("type") == "import":
        return _named_file(fields.get("name", ""))
    names = [spelled(fields.get(key, "")) for key in ("output-name", "action")]
    known = next((name for name in names if name in _KNOWN.values()), "")
    return spelled(fields.get("metric", "")) or known


def making_step(source: Any) -> str:
    """Return the step of provenance that made a .qza, an artifact, or what QIIME passes."""
    if is_artifact(source):
        source = source.view(source.format)
    with suppress(OSError, KeyError, StopIteration, zipfile.BadZipFile, NotImplementedError):
        if type(source).__name__ == "DistanceMatrixDirectoryFormat":
            folder = Path(str(source)).parent / "provenance"
            return _followed(lambda name: (folder / name).open("rb"))
        if isinstance(source, (str, os.PathLike)) and (path := Path(source).expanduser()).is_file():
            with zipfile.ZipFile(path) as archive:
                root = next(iter(archive.namelist())).partition("/")[0]
                return _followed(lambda name: archive.open(f"{root}/provenance/{name}"))
    return ""


def _fields(step: str) -> dict[str, str]:
    return dict(re.findall(r"^[- ]+([\w-]+): +['\"]?([^'\"\n]*)", step, re.M))


def _followed(opener: Callable[[str], Any]) -> str:
    """Go back through any filters, and into the call of `distances` that has its depth."""
    folder = step = ""
    for _ in range(_MOST_STEPS):
        with opener(f"{folder}action/action.yaml") as file:
            inner = file.read(_MOST_BYTES).decode(errors="replace").partition("\nenvironment:")[0]
        fields = _fields(inner)
        ours = fields.get("action") == "distances" and "plugins:dmanova" in inner
        if step and not ours:
            return step
        step = str(inner) * ours
        earlier = fields.get("alias-of" if ours else "distance_matrix", "")
        if not re.fullmatch(r"[-0-9a-f]{36}", earlier):
            return str(inner)
        folder = f"artifacts/{earlier}/"
    return ""
