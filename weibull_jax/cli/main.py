"""The `weibull-jax` command. It imports JAX only once a command runs, so that `--help` is instant."""

import argparse
import atexit
import ctypes
import gc
import os
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress

from weibull_jax.cli import check_command, fit_command, report_command, study_command
from weibull_jax.cli.failures import explained, forget_failed_callback
from weibull_jax.cli.help_text import VOCABULARY
from weibull_jax.runtime.machine import with_deep_stack
from weibull_jax.version import __version__

_COMMANDS = {"fit": fit_command, "study": study_command, "report": report_command, "check": check_command}
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's numbers for these options of `mallopt`


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="weibull-jax",
        description="Estimate Weibull lifetimes, and compare the estimators by simulation.",
        epilog=VOCABULARY,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"weibull-jax {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, command in _COMMANDS.items():
        subparser = commands.add_parser(
            name,
            help=command.SUMMARY,
            description=command.SUMMARY,
            epilog=command.EPILOG,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # an abbreviation would break when a later flag shares it
        )
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0 if any estimate was made, 1 if none exists or the machine failed, and 2 for bad input."""
    arguments = build_parser().parse_args(argv)
    with_deep_stack(_tune_process)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # CSV and JSON are read by programs, which expect UTF-8 whatever the locale.
    is_data = getattr(arguments, "format", None) in ("csv", "json") and not sys.stdout.isatty()
    if is_data and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        code = with_deep_stack(arguments.run, arguments)
        sys.stdout.flush()
        return code
    except BrokenPipeError:  # such as into `head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (Exception, KeyboardInterrupt) as error:
        if sys.flags.dev_mode:
            traceback.print_exc()
        forget_failed_callback(error)
        return _fail(*explained(error, getattr(arguments, "plugin", [])))


def _tune_process() -> None:
    """Speed up compiled code. The settings touch the whole process, so only the command makes them."""
    if "jax" in sys.modules:  # called from a program, whose process is not ours to tune
        return
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads spin, and we keep every core busy
    gc.set_threshold(200_000, 20, 100)  # importing and tracing make many objects, and little garbage
    atexit.register(gc.freeze)  # so that the last collection does not walk them all
    # Stages free and allocate the same arrays again and again. Keep malloc from handing them back.
    with suppress(OSError, AttributeError, TypeError):
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)
        library.mallopt(_M_TRIM_THRESHOLD, 128 * 2**20)
    import jax

    # Each core already has its thread, so handing a short program to another thread only costs.
    with suppress(AttributeError):  # a later JAX may drop the option
        jax.config.update("jax_cpu_enable_async_dispatch", False)


def _fail(message: str, code: int) -> int:
    shown = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in message)
    print(f"weibull-jax: {shown}", file=sys.stderr)
    return code
