"""`weibull-jax study`."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from weibull_jax.cli.help_text import VOCABULARY
from weibull_jax.errors import InputError

if TYPE_CHECKING:
    from weibull_jax.study.results import Results

SUMMARY = "run a simulation study from a TOML file"
EPILOG = f"""\
a study file:
  replications = 100_000
  seed = 1
  targets = ["Shape()", "Survival(1.0)"]
  measures = ["bias", "mse"]

  [grid]                      # every combination is a cell
  n = [25, 50, 100]
  shape = "linspace(0.5, 2, 4)"
  scale = [1.5]               # or theta
  censoring = ["Complete()", "TypeI(fraction=0.2)"]

  [[estimators]]
  method = "MLE()"
  baseline = true             # the others get paired differences from it

  [[estimators]]              # lists multiply out
  method = ["Lindley()", "Quadrature()"]
  prior = "Reference()"
  loss = ["SquaredError()", "Linex(0.6)"]

After an interruption the same command goes on from where it stopped.

{VOCABULARY}"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="the study file")
    add("--out", metavar="DIR", type=Path, help="the folder for results.csv, run.json and the checkpoint")
    add("--replications", metavar="N", type=number, help="replications in each cell, in place of the file's")
    add("--seed", metavar="S", type=number, help="the seed, in place of the file's")
    add("--chunk", metavar="N", type=number, help="replications in one task; it does not change the results")
    add(
        "--plugin",
        metavar="FILE.py",
        action="append",
        default=[],
        help="a file whose functions join the vocabulary",
    )
    add("--device", help="the back end: cpu, gpu or tpu (default: the best one present)")
    add("--overwrite", action="store_true", help="replace whatever run is stored in --out")
    add("--dry-run", action="store_true", help="print the cells, compilations, time and memory, and stop")
    add("--quiet", action="store_true", help="show no progress while it runs")
    cluster = parser.add_mutually_exclusive_group()
    cluster.add_argument(
        "--workers", metavar="N", type=number, help="start a local Dask cluster of N workers"
    )
    cluster.add_argument("--scheduler", metavar="ADDRESS", help="join the Dask cluster at this address")


def number(text: str) -> int | float:
    """Read 100000, 100_000 or 1e5."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def run(arguments: argparse.Namespace) -> int:
    import jax

    from weibull_jax.study.cluster import connect
    from weibull_jax.study.study import Study

    if arguments.device == "cpu" or ((arguments.workers or arguments.scheduler) and not arguments.dry_run):
        jax.config.update("jax_platforms", "cpu")  # any GPU is left alone. Workers do not inherit this
    given = {key: value for key in ("replications", "seed") if (value := getattr(arguments, key)) is not None}
    study = Study.from_toml(arguments.file, plugins=arguments.plugin, **given)
    if arguments.dry_run:
        print(study.dry_run(device=arguments.device, workers=arguments.workers))
        return 0
    if arguments.out is None:
        raise InputError("give a folder for the results with --out DIR, or look first with --dry-run.")
    with connect(arguments.workers, arguments.scheduler) as client:
        results = study.run(
            arguments.out,
            chunk=arguments.chunk,
            device=arguments.device,
            client=client,
            overwrite=arguments.overwrite,
            progress=not arguments.quiet,
        )
    _show(results, arguments.out)
    counts, seconds = results.run["replications"], results.run["seconds"]
    resumed = f" ({counts['resumed']:,} more were stored)" if counts["resumed"] else ""
    print(
        f"Ran {counts['total'] - counts['resumed']:,} replications{resumed} in {seconds['run']:.1f} s, after "
        f"{seconds['compile']:.1f} s of compiling. Results are in {arguments.out / 'results.csv'}.",
        file=sys.stderr,
    )
    if counts["total"] > counts["resumed"] and (arguments.out / "report.html").exists():
        print(
            f"report.html, tables.tex and the plots in {arguments.out} still show an earlier run. "
            f"To renew them, run: weibull-jax report {arguments.out}",
            file=sys.stderr,
        )
    return 0 if results.frame["value"].notna().any() else 1


def _show(results: "Results", folder: Path) -> None:
    """Print the answer first. Tables too long for the terminal then go to a file."""
    from rich.console import Console

    from weibull_jax.report.labelled import labelled
    from weibull_jax.report.page import MARKDOWN, markdown_report
    from weibull_jax.report.terminal import print_results

    shown, level, path = labelled(results.frame), results.run["study"]["level"], folder / MARKDOWN
    printed = print_results(shown, Console(), level=level)
    if printed and not path.exists():  # one left by an earlier run would hold that run's numbers
        return
    try:
        path.write_text(markdown_report(shown, level), encoding="utf-8")
    except OSError as error:
        print(
            f"weibull-jax: cannot write {path}: {error.strerror}. The results are saved; for the tables, run "
            f"weibull-jax report {folder} --out ANOTHER_FOLDER",
            file=sys.stderr,
        )
    else:
        if not printed:
            print(f"The full tables are in {path}. For plots and LaTeX too, run: weibull-jax report {folder}")
