"""Measure speed and memory beside the peers, and write the tables of docs/performance.md.

It needs R with vegan, GUniFrac and OpenBLAS, Striped UniFrac, Numba, a QIIME 2 with this plugin,
6 GB of memory and 12 GB of scratch space. The part 'largest' runs only when it is named.
"""

from __future__ import annotations

import platform
import re
from collections.abc import Iterable
from importlib.metadata import version
from itertools import chain
from pathlib import Path

import click

from benchmarks import commands, counts, largest, linked, ordinary, pages, profiles, scale, speed
from q2_dmanova.threads import available_cores

_PAGE = "performance.md"
_PARTS = (
    "commands",
    "ordinary",
    "strata",
    "linked",
    "speed",
    "profiles",
    "growth",
    "memory",
    "counts",
    "tables",
    "nmds",
)


def _hardware() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text() if listing.exists() else "")
    packages = ", ".join(f"{name} {version(name)}" for name in ("NumPy", "scikit-bio", "Numba"))
    return (
        f"Measured on {available_cores()} cores of {named[1] if named else platform.machine()}, "
        f"with Python {platform.python_version()}, {packages}."
    )


def _record(section: str, races: Iterable[speed.Race]) -> None:
    rows = []
    for race in races:
        rows.append(race.cells())
        click.echo(" | ".join([*rows[-1], race.verdict]), err=True)
    headings = ["job", "time", "peer", "its time", "ratio"]
    pages.fill(_PAGE, section, pages.table(headings, rows))


@click.command(help=__doc__)
@click.argument("parts", nargs=-1, type=click.Choice([*_PARTS, "largest"]))
@click.option("--qiime", default=".venv-qiime/bin/python", help="The Python of the QIIME to time.")
def main(parts: tuple[str, ...], qiime: str) -> None:
    pages.fill(_PAGE, "machine", _hardware())
    if "commands" in (parts or _PARTS):
        _record("commands", commands.races())
    if "ordinary" in (parts or _PARTS):
        vegan = ordinary.beside_vegan({30: None, 60: None, 150: 10, 300: 10, 600: 100, 1200: 100})
        races = chain(vegan, map(ordinary.large, [4000]), ordinary.beside_saddlepoint([60, 600]))
        _record("ordinary", [*races, *ordinary.planning([30, 600])])
    if "strata" in (parts or _PARTS) and (infants := list(ordinary.with_strata())):
        _record("strata", infants)
    if "linked" in (parts or _PARTS):
        _record("linked", [linked.crossed(12800), *linked.nearby([100, 2000])])
        pages.fill(_PAGE, "crossed peak", linked.memory(12800))
    if "speed" in (parts or _PARTS):
        races = chain(
            speed.in_memory(4000),
            speed.with_gaps(6000),
            speed.decomposing(3000),
            speed.from_text(8000),
            speed.through_qiime(4000, qiime),
            speed.pair_regression(5000, 500),
            speed.splitting(1000, 5000),
        )
        _record("speed", races)
    if "profiles" in (parts or _PARTS):
        pages.fill(_PAGE, "profiles", profiles.table())
    if "growth" in (parts or _PARTS):
        scale.growth([20, 50, 100, 200, 500, 1000, 2000, 4000, 12800])
    if "memory" in (parts or _PARTS):
        pages.fill(_PAGE, "memory", scale.memory(12800, 20000, 5000))
    if "counts" in (parts or _PARTS):
        _record("counts", counts.races())
    if "tables" in (parts or _PARTS):
        pages.fill(_PAGE, "counts growth", counts.growth())
        pages.fill(_PAGE, "counts largest", counts.largest(10000, 50000))
    if "nmds" in (parts or _PARTS):
        pages.fill(_PAGE, "nmds", counts.beside_metamds([150, 400, 1000]))
    if "largest" in parts:
        pages.fill(_PAGE, "largest", largest.table(50000, 2))


if __name__ == "__main__":
    main()
