"""`weibull-jax check`."""

import argparse
from functools import partial

SUMMARY = "check that a device gives the right numbers, and measure its speed"
EPILOG = """\
It runs small studies of every method and plan, and compares them with exact
answers and with the CPU's. The report is Markdown, to paste into an issue.
It takes a few minutes. The exit code is 1 if any study fails.
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", help="the back end: cpu, gpu or tpu (default: the best one present)")


def run(arguments: argparse.Namespace) -> int:
    from weibull_jax.study.check import check

    return 0 if check(arguments.device, partial(print, flush=True)) else 1
