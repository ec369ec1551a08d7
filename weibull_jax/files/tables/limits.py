"""Limits on the size of data, so that a huge file is refused before it exhausts memory."""

from weibull_jax.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 2**30
MAX_ROWS = 10_000_000
MAX_CELLS = 50_000_000
_ADVICE = "Remove the columns that are not needed, or merge equal rows with a count column."


def check_file_size(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"the file is larger than the limit of {MAX_FILE_BYTES // 2**20:,} MiB. {_ADVICE}")


def check_unpacked_size(size: int) -> None:
    if size > MAX_UNPACKED_BYTES:
        limit = MAX_UNPACKED_BYTES // 2**20
        raise InputError(f"the workbook unpacks to more than the limit of {limit:,} MiB. Save it as CSV.")


def check_table_size(rows: int, cells: int = 0) -> None:
    if rows > MAX_ROWS:
        raise InputError(f"there are more rows than the limit of {MAX_ROWS:,}. {_ADVICE}")
    if cells > MAX_CELLS:
        raise InputError(f"there are more cells than the limit of {MAX_CELLS:,}. {_ADVICE}")
