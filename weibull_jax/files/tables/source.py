"""Load a table from a path, an open file, standard input or data in memory.

Text and workbooks first become a *grid* of raw cells, in which `layout.py` finds the table. Data in memory
have their columns already.
"""

import os
import sys
from pathlib import Path
from typing import Any

import pandas as pd

from weibull_jax.errors import InputError
from weibull_jax.files.options import Options
from weibull_jax.files.tables import limits
from weibull_jax.files.tables.decoding import decode
from weibull_jax.files.tables.delimited import text_grid
from weibull_jax.files.tables.frames import frame_table
from weibull_jax.files.tables.layout import grid_table
from weibull_jax.files.tables.table import Table
from weibull_jax.files.tables.workbook import workbook_grid


def source_name(source: Any) -> str:
    """Return what to call a file in messages, or "" for data in memory."""
    if not isinstance(source, str | os.PathLike):
        return ""
    name = "standard input" if source == "-" else os.fsdecode(source)
    return name if name.isprintable() else repr(name[:200])


def load_table(source: Any, options: Options) -> Table:
    """Return the table in a source. The content tells a workbook from text, whatever the file's name."""
    content = _content(source)
    if isinstance(content, bytes) and content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return grid_table(workbook_grid(content, options), options)
    if options.sheet is not None:
        raise InputError("--sheet applies only to .xlsx, .xls and .ods workbooks.")
    if content is None:
        return frame_table(source, options)
    text, notes = decode(content, options.encoding) if isinstance(content, bytes) else (content, [])
    return grid_table(text_grid(text, options, notes), options)


def _content(source: Any) -> bytes | str | None:
    """Return all that a file holds, or None if the source is not a file."""
    try:
        if isinstance(source, str) and source == "-":
            if sys.stdin is None:
                raise InputError("it is closed.")
            return _read_stream(getattr(sys.stdin, "buffer", sys.stdin))
        if isinstance(source, str | os.PathLike):
            return _read_path(Path(os.path.expanduser(source)))  # noqa: PTH111 (Path's raises on "~$a.xlsx")
        if not isinstance(source, pd.DataFrame | pd.Series) and hasattr(source, "read"):
            return _read_stream(source)
    except FileNotFoundError:
        raise InputError("there is no such file.") from None
    except UnicodeDecodeError as error:
        raise InputError(
            f"the open file is not {error.encoding}. Give its path, or open it with 'rb'."
        ) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}.") from None
    return None


def _read_path(path: Path) -> bytes | str:
    if path.is_dir():
        raise InputError("this is a directory, not a file.")
    limits.check_file_size(path.stat().st_size)
    with path.open("rb") as stream:
        return _read_stream(stream)


def _read_stream(stream: Any) -> bytes | str:
    blocks, size = [stream.read(0)], 0
    while block := stream.read(2**22):
        size += len(block)
        limits.check_file_size(size)
        blocks.append(block)
    return blocks[0].join(blocks[1:])
