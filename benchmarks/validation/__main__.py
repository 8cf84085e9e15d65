"""Run the simulation studies, and write the tables and figures of docs/validation.md."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from importlib import import_module

import click

from benchmarks import pages
from benchmarks.validation.draws import Runner
from q2_dmanova.threads import available_cores

_PAPERS = ("dmanova", "sqrt_f", "emanova", "frm")
_OURS = (
    *("tails", "limits", "designs", "strata", "linked", "small", "robust", "intervals", "power"),
    *("drivers", "depth"),
)
STUDIES = (*_PAPERS, *_OURS)


@click.command(help=__doc__)
@click.argument("studies", nargs=-1, type=click.Choice(STUDIES))
@click.option("--share", default=1.0, help="Take this share of the draws, and only print.")
def main(studies: tuple[str, ...], share: float) -> None:
    with ProcessPoolExecutor(available_cores()) as pool:
        runner = Runner(pool, share)
        for study in studies or STUDIES:
            module = f"benchmarks.validation{'.papers' * (study in _PAPERS)}.{study}"
            sections = import_module(module).sections(runner)
            for name, text in sections.items():
                if share == 1:
                    pages.fill("validation.md", name, text)
                else:
                    click.echo(f"\n{text}\n")
    if runner.misses:
        raise click.ClickException("\n".join(["Too many false positives:", *runner.misses]))


if __name__ == "__main__":
    main()
