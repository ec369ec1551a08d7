"""`weibull-jax fit`."""

import argparse
import sys
from contextlib import suppress
from pathlib import Path

from weibull_jax.cli.help_text import VOCABULARY
from weibull_jax.cli.reading_flags import add_reading_flags, reading_options
from weibull_jax.errors import InputError
from weibull_jax.fitting.plot_choices import KINDS, check_path, check_plot

SUMMARY = "fit a file of failure times"
EPILOG = f"""\
examples:
  weibull-jax fit failures.xlsx --forecast 500 --report fit.html
  weibull-jax fit failures.csv --terms supplier --target "Survival(1000)" --format csv
  weibull-jax fit ovens.csv --terms "arrhenius(temperature)" --at temperature=60
  weibull-jax fit returns.csv --mode cause --warranty 36
  weibull-jax fit failures.csv --family Weibull --family LogNormal --plot fit.png
  weibull-jax fit no_failures_yet.csv --known-shape 2

The plain layout is time,event (1 failed, 0 still running) or lower,upper, with
optional count and entry. The exit code is 0 if any estimate was made, 1 if none
exists, and 2 for bad input.

{VOCABULARY}"""

_TERMS = {
    "family": "default: Weibull(); several are ranked by AICc",
    "method": "default: MLE() and Quadrature()",
    "prior": "default: Reference()",
    "loss": "default: AbsoluteError(), the median; SquaredError() for Lindley and Laplace",
    "target": "default: the family's parameters, Quantile(0.1) and MeanLife()",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a CSV, TSV, .xlsx, .xls or .ods file, or - for standard input")
    for kind, default in _TERMS.items():
        add(f"--{kind}", metavar=kind[0].upper(), action="append", help=f"may repeat ({default})")
    add(
        "--known",
        metavar="NAME=VALUE",
        action="append",
        default=[],
        help="take a parameter as known; may repeat",
    )
    add("--known-shape", metavar="K", type=float, help="short for --known shape=K")
    add("--level", type=float, default=0.95, help="the level of the intervals (default: 0.95)")
    add(
        "--forecast",
        metavar="AGE",
        type=float,
        action="append",
        help="predict the failures among the units still running, within this much more use; may repeat",
    )
    add("--warranty", metavar="AGE", type=float, help="stop a forecast at this age; alone, forecast up to it")
    add("--by", metavar="COLUMN", help="fit each group in this column apart; to compare them, use --terms")
    add("--terms", metavar="TEXT", help='covariates of life, such as "arrhenius(temperature) + supplier"')
    add(
        "--at",
        metavar="NAME=VALUE",
        action="append",
        help="where targets are wanted; commas join covariates; may repeat",
    )
    add("--device", help="cpu or gpu (default: JAX's own choice)")
    add("--seed", metavar="S", type=int, default=0, help="for all random draws (default: 0)")
    add("--format", choices=("table", "csv", "json", "latex"), default="table", help="default: table")
    add("--plot", metavar="FILE", type=Path, help="write a plot to a .png, .svg or .pdf file")
    add("--plot-kind", choices=KINDS, help="default: probability, on the family's paper")
    add("--report", metavar="FILE.html", type=Path, help="write one page with the results and the plots")
    add(
        "--plugin",
        metavar="FILE.py",
        action="append",
        default=[],
        help="adds its functions to the vocabulary",
    )
    add_reading_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    plot_kind = arguments.plot_kind or KINDS[0]
    if arguments.plot_kind and not arguments.plot:
        raise InputError("--plot-kind needs a file to write: add --plot FILE.")
    check_plot(plot_kind, arguments.plot)
    if arguments.report:
        check_path(arguments.report, "the report", (".html", ".htm"))
    known = _known(arguments.known)

    from weibull_jax.fitting.api import fit
    from weibull_jax.report.text import printable
    from weibull_jax.runtime.interpreter import interpreting

    others = "known_shape", "level", "forecast", "warranty", "by", "terms", "at", "seed", "device"
    options = {name: getattr(arguments, name) for name in (*_TERMS, *others)}
    # The process ends with this fit, so few of its programs would repay compiling. A plot's bands would.
    with interpreting():
        result = fit(
            arguments.file, known=known, plugins=arguments.plugin, **options, **reading_options(arguments)
        )
    # A reader such as `head` may stop early, and the files are still wanted.
    with suppress(BrokenPipeError), interpreting():
        if arguments.format == "table":
            print(result.summary())
        else:
            for line in (*result.account, *(f"Warning: {warning}" for warning in result.warnings)):
                print(printable(line), file=sys.stderr)
            print(getattr(result, f"to_{arguments.format}")(), end="")
    if arguments.plot:
        result.plot(plot_kind, arguments.plot)
        print(printable(f"Wrote {arguments.plot}."), file=sys.stderr)
    if arguments.report:
        arguments.report.write_text(result.to_html(), encoding="utf-8")
        print(printable(f"Wrote {arguments.report}."), file=sys.stderr)
    return 0 if result.frame["estimate"].notna().any() else 1


def _known(pairs: list[str]) -> dict[str, float]:
    known: dict[str, float] = {}
    for pair in pairs:
        name, _, value = (part.strip() for part in pair.partition("="))
        if name in known:
            raise InputError(f"--known gives the {name} twice.")
        try:
            known[name] = float(value)
        except ValueError:
            raise InputError(
                f"--known takes a name and a number, such as --known power=2, not {pair!r}."
            ) from None
    return known
