"""The commands, their arguments and their help."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

from .. import __version__
from .config_file import resolve
from .options import FLAGS, Options, flag

_app = typer.Typer(add_completion=False, context_settings={"help_option_names": ["-h", "--help"]})
_TABLE = "A table (CSV, TSV, xlsx or Parquet) whose outcomes are known"


def dispatch(arguments: Sequence[str] | None) -> int:
    """Run one command, and return its exit status. Errors are left to the caller."""
    status = _group().main(arguments, prog_name="cbengine", standalone_mode=False)
    return status if isinstance(status, int) else 0


@functools.cache
def _group() -> Any:
    return typer.main.get_command(_app)


def _with_options(function: Callable[..., None]) -> Callable[..., None]:
    """Register a command, with a flag for each of its options in place of `options`."""
    name = function.__name__
    _, *arguments = inspect.signature(function).parameters.values()

    def command(**given: Any) -> None:
        files = {each.name: given.pop(each.name) for each in arguments}
        function(resolve(name, given), **files)

    flags = [_parameter(option) for option, each in FLAGS.items() if name in each.commands]
    command.__signature__ = inspect.Signature(arguments + flags)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in arguments + flags}
    _app.command(name, help=function.__doc__)(command)
    return function


def _parameter(name: str) -> inspect.Parameter:
    each, default, spelling = FLAGS[name], getattr(Options, name), flag(name)
    option = typer.Option(
        f"{spelling}/--no{spelling[1:]}" if each.kind is bool else spelling,
        *([each.short] if each.short else []),
        metavar=each.metavar,
        help=each.help + (f" Default: {default}." if type(default) in (int, float) else ""),
        show_default=False,
        rich_help_panel=each.section,
    )
    # None stands for "not typed", so that the config file can fill it in.
    kind: Any = list[str] if each.kind is list else each.kind
    annotation = Annotated[kind | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _file(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


@_app.callback(invoke_without_command=True)
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Show the version and exit.")] = False,
) -> None:
    """Calibrated prediction sets from Bayesian models.

    Start with: cbengine predict train.csv new.csv --target COLUMN
    """
    if version:
        typer.echo(f"cbengine {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        typer.echo(context.get_help())


@_with_options
def predict(
    options: Options,
    train: Annotated[str, _file("TRAIN", f"{_TABLE}, or a predictor saved by fit.")],
    new: Annotated[
        str | None,
        _file(
            "[NEW]",
            "A table of the rows to predict, or - for standard input. "
            "Default: the rows of TRAIN whose target is blank.",
        ),
    ] = None,
) -> None:
    """Give each new row a set that holds its outcome with probability 1 − alpha."""
    from .predict import run

    run(train, new, options)


@_with_options
def fit(options: Options, train: Annotated[str, _file("TRAIN", f"{_TABLE}.")]) -> None:
    """Fit a model once, and save it with -o as a predictor that predict and evaluate accept."""
    from .fit import run

    run(train, options)


@_with_options
def evaluate(
    options: Options,
    train: Annotated[str, _file("TRAIN", f"{_TABLE}, or a predictor saved by fit.")],
    test: Annotated[
        str | None, _file("[TEST]", "Other rows with known outcomes. Default: a part of TRAIN.")
    ] = None,
) -> None:
    """Measure the coverage and size of conformal and plain Bayesian sets on held-out rows."""
    from .evaluate import run

    run(train, test, options)


@_app.command()
def demo() -> None:
    """Show what cbengine does, on example data."""
    from .demo import run

    run()


@_app.command()
def doctor() -> None:
    """Check the installation: its backends, devices and samplers."""
    from .doctor import run

    if not run():
        raise typer.Exit(1)
