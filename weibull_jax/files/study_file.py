"""Study files: TOML, as editors save it."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from weibull_jax.errors import InputError

MAX_BYTES = 4 * 2**20
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))


def read_study_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the study file: {error.strerror}.") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"a study file may hold at most {MAX_BYTES // 2**20} MiB.")
    try:
        text = raw.decode(next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), "utf-8-sig"))
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")  # only comments hold anything but ASCII
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError("this is not a study file: its lists are nested too deeply.") from None
    except ValueError as error:
        hint = (
            "Use straight quotes, not curly ones." if "“" in text else 'Text needs quotes: method = "MLE()".'
        )
        raise InputError(f"this is not valid TOML: {error}. {hint}") from None
