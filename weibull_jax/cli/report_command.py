"""`weibull-jax report`."""

import argparse
from pathlib import Path

SUMMARY = "make tables, plots and an HTML page from a stored study"
EPILOG = """\
Keys are n, family, a parameter (shape, scale, theta, rate, mu, ...), censoring,
method, prior, loss, known_shape, assumes, target, measure, or estimator.
For example:
  weibull-jax report results --rows estimator --columns n
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the --out folder of a finished study")
    parser.add_argument("--out", metavar="DIR", type=Path, help="where to write (default: the same folder)")
    parser.add_argument("--rows", metavar="KEY", nargs="+", help="what the tables' rows run over")
    parser.add_argument("--columns", metavar="KEY", nargs="+", help="what the tables' columns run over")


def run(arguments: argparse.Namespace) -> int:
    from weibull_jax.study.results import Results

    results = Results.load(arguments.folder)
    for path in results.report(
        arguments.out or arguments.folder, rows=arguments.rows, columns=arguments.columns
    ):
        print(path)
    return 0
