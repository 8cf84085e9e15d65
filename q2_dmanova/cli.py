"""The `q2-dmanova` command, built from the declared actions. It needs no QIIME."""

from __future__ import annotations

import atexit
import gc
import io
import os
import shutil
import signal
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import count
from pathlib import Path
from typing import Any

import click

from q2_dmanova import __version__, demo
from q2_dmanova.actions import ACTIONS, DISTANCES, EVERY_ACTION, Action
from q2_dmanova.errors import DmanovaError
from q2_dmanova.parameters import Parameter
from q2_dmanova.startup import load_quickly


class _ActionCommand(click.Command):
    """An action's command. Its lists can be given as in QIIME: several values after one flag."""

    def __init__(self, action: Action) -> None:
        def run(data: object, metadata: object, output: Path | None, **values: Any) -> None:
            if action.has_model:
                _run(action, data, metadata, values, output)
            else:
                _write_matrix(data, metadata or None, values, output)

        super().__init__(
            action.label,
            params=_options(action),
            callback=run,
            help=action.description,
            short_help=action.title,
        )

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        lists = {flag for option in self.get_params(ctx) if option.multiple for flag in option.opts}
        expanded: list[str] = []
        flag = ""
        for argument in args:
            if argument.startswith("--"):
                flag = argument.partition("=")[0]
            elif flag in lists and expanded[-1] != flag:
                expanded.append(flag)
            expanded.append(argument)
        return super().parse_args(ctx, expanded)


def _run(
    action: Action,
    data: object,
    metadata: object,
    values: Mapping[str, Any],
    folder: Path | None,
) -> None:
    with _prepared(values, folder):
        from q2_dmanova.report.tables import summary

        result = action.run(data, metadata, values)
        click.echo(summary(result))
        for note in result.messages:
            click.echo(f"\n{note}", err=True)
        if folder:
            click.echo(f"\nReport: {result.save(folder).resolve()}")


def _write_matrix(table: object, metadata: object, values: Mapping[str, Any], path: Any) -> None:
    with _prepared(values, None):
        from q2_dmanova.report.folder import check_matrix_file

        check_matrix_file(path := path.expanduser())
        with DISTANCES.running(table, metadata, values) as matrix:
            matrix.write(path)
        for note in matrix.messages:
            click.echo(f"{note}\n", err=True)
        click.echo(f"Wrote the {matrix.recipe.name} distances of {len(matrix.ids):,} samples.")
        click.echo(matrix.recipe.text())


@contextmanager
def _prepared(values: Mapping[str, Any], folder: Path | None) -> Iterator[None]:
    """Load what an analysis needs, and turn its refusal into one line."""
    # Apple's Accelerate takes its limit from here alone, before its first use.
    if values.get("n_jobs"):
        os.environ["VECLIB_MAXIMUM_THREADS"] = str(values["n_jobs"])
    from q2_dmanova.report.folder import check_destination

    try:
        if folder:
            check_destination(folder)
        with _painter(values) if folder else nullcontext():
            load_quickly()
            yield
    except DmanovaError as error:
        raise click.ClickException(str(error)) from None
    except MemoryError:
        raise click.ClickException("This machine ran out of memory for the analysis.") from None


def _painter(values: Mapping[str, Any]) -> AbstractContextManager[None]:
    """Draw in other processes, where there are cores for that and memory is not tight."""
    from q2_dmanova.inputs.memory import GIB, memory_limit
    from q2_dmanova.report.painter import standing_by
    from q2_dmanova.threads import thread_count

    cores = thread_count(max(values.get("n_jobs") or 0, 0))
    roomy = memory_limit(values.get("max_memory")) > 4 * GIB
    return standing_by(cores) if cores > 1 and roomy else nullcontext()


def _option(parameter: Parameter) -> click.Option:
    flag = f"--p-{parameter.label}"
    details: dict[str, Any] = {"help": parameter.help}
    if parameter.kind is bool:
        return click.Option([f"{flag}/--p-no-{parameter.label}", parameter.name], **details)
    if parameter.required:
        details["required"] = True
    elif parameter.default not in (None, ()):
        details |= {"default": parameter.default, "show_default": True}
    if parameter.choices:
        details["metavar"] = f"[{'|'.join(parameter.choices)}]"

    def convert(text: str) -> object:
        return parameter.words[text] if text in parameter.words else parameter.kind(text)

    if parameter.words:
        details |= {"type": convert, "metavar": "INTEGER"}
    else:
        details["type"] = parameter.kind
    return click.Option([flag, parameter.name], multiple=parameter.many, **details)


def _output_option(help: str, name: str = "output_dir") -> click.Option:
    return click.Option(
        ["--output-dir", name], type=click.Path(path_type=Path), metavar="FOLDER", help=help
    )


def _options(action: Action) -> list[click.Parameter]:
    output = _output_option(
        "Where to write the report, its figures and its tables. Existing files are never "
        "overwritten. Without this, the table is only printed.",
        "output",
    )
    if not action.has_model:
        output = click.Option(
            ["--o-distance-matrix", "output"],
            type=click.Path(path_type=Path),
            metavar="FILE",
            required=True,
            help="Where to write the matrix: as text, or as HDF5 if the name ends in .h5. HDF5 "
            "can be larger than memory. An existing file is never overwritten.",
        )
    return [
        click.Option(
            ["--i-" + action.input.name.replace("_", "-"), "data"],
            multiple=action.input.many,
            help=f"{action.input.help} As {action.input.files}.",
            metavar="FILE",
            required=True,
        ),
        *(
            click.Option(
                [f"--i-{each.name}", each.name],
                metavar="FILE",
                help=f"{each.help} As {each.files}.",
            )
            for each in action.optional_inputs
        ),
        click.Option(
            ["--m-metadata-file", "metadata"],
            multiple=True,
            help=f"{action.metadata_help} Several files are merged by ID.",
            metavar="FILE",
            required=action.has_model,
        ),
        *map(_option, action.parameters),
        output,
    ]


def _demo_data(output_dir: Path | None) -> None:
    """Copy the built-in study's files, and those of a made-up trial, to try the actions on."""
    from q2_dmanova.report.folder import check_destination
    from q2_dmanova.simulate.trial import trial

    folder = output_dir or Path("throat")
    files = [demo.BRAY_CURTIS, demo.GENERALIZED_UNIFRAC, demo.UNWEIGHTED_UNIFRAC]
    files += [demo.METADATA, demo.COUNTS, demo.TREE]
    made_up = dict(zip(["trial-bray-curtis.tsv", "trial-metadata.tsv"], trial(), strict=True))
    try:
        check_destination(folder, [*(file.name for file in files), *made_up])
        folder.mkdir(parents=True, exist_ok=True)
        for file in files:
            click.echo(shutil.copyfile(file, folder / file.name))
        for name, table in made_up.items():
            table.to_csv(folder / name, sep="\t")
            click.echo(folder / name)
    except (DmanovaError, OSError) as error:
        raise click.ClickException(str(error)) from None


def _demo(output_dir: Path | None) -> None:
    """Run the built-in study of smokers' and non-smokers' throats (Charlson et al. 2010)."""
    names = (Path("dmanova-demo" + (f"-{run}" if run > 1 else "")) for run in count(1))
    folder = output_dir or next(name for name in names if not name.exists())
    values = {"formula": demo.FORMULA, "phylogeny": demo.TREE}
    _run(ACTIONS["beta_diversity"], demo.COUNTS, demo.METADATA, values, folder)


class _Commands(click.Group):
    def main(self, *args: Any, **options: Any) -> Any:
        # Not every terminal's encoding has the ² of R².
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        # On Windows, Click would take the * of a formula for a pattern of file names.
        options["windows_expand_args"] = False
        return super().main(*args, **options)


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="q2-dmanova")
def main() -> None:
    """Find which variables explain a distance matrix, by how much (R²) and how surely (p)."""
    # Searching the libraries' objects for cycles, as they load and at exit, takes half a second.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A scheduler's request to stop must clean up as an interrupt does.
    signal.signal(signal.SIGTERM, signal.default_int_handler)


@main.command("galaxy-tools", short_help="Write a Galaxy tool for each action.")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def _galaxy_tools(folder: Path) -> None:
    """Write a Galaxy tool for each action into DIR. They run this command, and need no QIIME.

    Add DIR/tool_conf.xml to the server's tool_config_file. Add the lines of DIR/allowlist.txt to
    its sanitize_allowlist_file, or it shows the reports as text.
    """
    from q2_dmanova.galaxy.tools import write_tools

    try:
        for path in write_tools(folder.expanduser()):
            click.echo(path)
    except DmanovaError as error:
        raise click.ClickException(str(error)) from None


@main.command("galaxy-job", hidden=True)
@click.argument("name", type=click.Choice(list(EVERY_ACTION)))
@click.argument("form", type=click.Path(exists=True, path_type=Path))
@click.option("--report-files", type=click.Path(path_type=Path), required=True)
@click.option("--outputs", type=click.Path(path_type=Path), required=True)
@click.option("--n-jobs", type=int, default=1)
def _galaxy_job(name: str, form: Path, report_files: Path, outputs: Path, n_jobs: int) -> None:
    """Run an action on a form that Galaxy has saved. The tools of galaxy-tools call this."""
    granted = {"n_jobs": n_jobs}
    with _prepared(granted, report_files):
        from q2_dmanova.galaxy.datasets import in_brief, write_datasets
        from q2_dmanova.galaxy.form import read_form

        data, metadata, values = read_form(EVERY_ACTION[name], form)
        if name == DISTANCES.name:
            outputs.mkdir()
            _write_matrix(data, metadata or None, values | granted, outputs / "matrix.tsv")
            return
        result = ACTIONS[name].run(data, metadata, values | granted)
        result.save(report_files)
        write_datasets(result, report_files, outputs)
        click.echo(in_brief(result))


for _action in EVERY_ACTION.values():
    main.add_command(_ActionCommand(_action))
for _name, _callback, _summary, _default in [
    ("demo", _demo, "Run a built-in study and write its report.", "a new dmanova-demo folder"),
    ("demo-data", _demo_data, "Copy that study's files.", "the folder 'throat'"),
]:
    main.add_command(
        click.Command(
            _name,
            callback=_callback,
            params=[_output_option(f"Where to write. By default, {_default}.")],
            help=_callback.__doc__,
            short_help=_summary,
        )
    )
