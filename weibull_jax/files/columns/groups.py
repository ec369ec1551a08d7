"""The group to which each row belongs."""

import unicodedata

import numpy as np

from weibull_jax.files.cells import SPREADSHEET_ERROR, folded, quoted
from weibull_jax.files.tables.table import Column, Table


def read_group_column(table: Table, column: Column | None) -> tuple[list[str], np.ndarray]:
    """Return the names in order of first appearance, and each row's position among them."""
    if column is None:
        return [""], np.zeros(table.rows, dtype=int)
    index, texts = column.distinct
    missing = np.array([text in ("", "=") or bool(SPREADSHEET_ERROR.fullmatch(text)) for text in texts])
    table.refuse(missing[index], f"the group is missing in {column.label}. Each row needs its own.")

    # Texts that look the same on any screen are one group: 7 and "7", or both encodings of "é".
    keys = [unicodedata.normalize("NFC", text.replace("\xa0", " ")) for text in texts]
    names: dict[str, str] = {}
    for key, text in zip(keys, texts, strict=True):
        names.setdefault(key, text)
    positions = {key: at for at, key in enumerate(names)}

    alike: dict[str, str] = {}
    for name in names.values():
        if (first := alike.setdefault(folded(name).replace(" ", ""), name)) != name:
            table.notes.append(
                f"Groups {quoted(first)} and {quoted(name)} are spelled alike, but kept apart."
            )
            break
    return list(names.values()), np.array([positions[key] for key in keys])[index]
