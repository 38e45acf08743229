"""Run the experiments of Fong and Holmes (2021), and set the results beside theirs."""

import argparse
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from rich.console import Console
from rich.markdown import Markdown
from rich.progress import MofNCompleteColumn, Progress

import cbengine as cb

from ..public_data import DATA_FOLDER
from . import data, pictures, report
from .experiments import EXPERIMENTS
from .run import Figures, Reproduction


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit status: 0, 1 after an error, or 130 after Ctrl-C."""
    options = _parser().parse_args(arguments)
    try:
        _reproduce(options)
    except (cb.CBEngineError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes from here.", file=sys.stderr)
        return 130
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench.paper", description=__doc__)
    add = parser.add_argument
    add("--repeats", type=_at_least(1), default=50, help="splits or simulations (default: 50)")
    add(
        "--data-dir",
        type=Path,
        help="where the data files are (default: download them to $CBENGINE_DATA, or data/)",
    )
    add("--out", type=Path, default=Path("results/paper"), help="(default: results/paper)")
    add("--only", nargs="+", choices=EXPERIMENTS, metavar="NAME", help=", ".join(EXPERIMENTS))
    add(
        "--draws",
        type=_at_least(2),
        default=Reproduction.draws,
        help="a chain (default: %(default)s)",
    )
    add("--chains", type=_at_least(1), default=Reproduction.chains, help="(default: %(default)s)")
    add(
        "--warmup",
        type=_at_least(0),
        default=Reproduction.warmup,
        help="a chain (default: %(default)s)",
    )
    add(
        "--device",
        default=Reproduction.device,
        help="where NumPyro samples, such as cuda (default: cpu)",
    )
    return parser


def _at_least(least: int) -> Callable[[str], int]:
    def count(text: str) -> int:
        if not text.isdecimal() or int(text) < least:
            raise argparse.ArgumentTypeError(f"give a whole number of at least {least}")
        return int(text)

    return count


def _reproduce(options: argparse.Namespace) -> None:
    folder = (options.data_dir or DATA_FOLDER).expanduser()
    run = Reproduction(
        folder, options.out, options.draws, options.chains, options.warmup, options.device
    )
    chosen = [EXPERIMENTS[name] for name in EXPERIMENTS if name in (options.only or EXPERIMENTS)]
    log = Console(stderr=True, markup=False, highlight=False)
    for experiment in chosen:
        if experiment.file and options.data_dir is None:
            data.download(experiment.file, folder)
        experiment.rows(0, folder)  # so that a bad file stops the run before any sampling

    # Repeat by repeat, so that an interrupted run has some of every experiment.
    jobs = [(e, j) for j in range(options.repeats) for e in chosen if e.repeated or j == 0]
    results: dict[str, list[Figures]] = {experiment.name: [] for experiment in chosen}
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=log, transient=True, disable=not log.is_terminal) as progress:
        task = progress.add_task("", total=len(jobs))
        for done, (experiment, repeat) in enumerate(jobs):
            description = f"{experiment.title}, repeat {repeat}"
            progress.update(task, description=description, completed=done)
            if not log.is_terminal:
                log.print(f"[{done + 1}/{len(jobs)}] {description}")
            results[experiment.name].append(run.figures(experiment, repeat))

    tables = report.markdown(results, folder)
    (run.folder / "tables.md").write_text(tables, encoding="utf-8")
    Console().print(Markdown(tables))
    for file in (run.folder / "tables.md", *pictures.draw(run, results)):
        print(f"Wrote {file}")


if __name__ == "__main__":
    sys.exit(main())
