"""From the bytes of a text file to its text."""

import codecs

from weibull_jax.errors import InputError

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_OTHER_FORMATS = {
    b"PAR1": "a Parquet file. Save it as CSV, or in Python give its table",
    b"ARROW1": "an Arrow file. Save it as CSV, or in Python give its table",
    b"\x1f\x8b": "a compressed file. Unpack it first",
    b"%PDF": "a PDF. Save the data as CSV or .xlsx",
}
_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}


def decode(content: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return the text, and a note if the encoding had to be assumed."""
    for start, description in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"this is {description}.")
    if known := encoding or _evident_encoding(content):
        return _decode_as(content, known), []
    try:
        return content.decode("utf-8"), []
    except UnicodeDecodeError:
        pass
    # Digits are the same in every code page, so a wrong one can garble names but not numbers.
    # Valid UTF-8 is kept, so that one stray byte does not split a group in two.
    text = content.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
    return text, ["Not UTF-8: read as Windows-1252. If names look wrong, give --encoding."]


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_as(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except LookupError:
        raise InputError(f"unknown --encoding {encoding!r}. Examples: utf-8, cp1252, shift_jis.") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"line {line} is not valid {encoding}. Give the right one with --encoding."
        ) from None
