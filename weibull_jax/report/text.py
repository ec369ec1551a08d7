"""Escaping, so that a user's text stays text wherever it is shown."""

import html as html_entities
import re
import unicodedata

# Controls, invisible formatting such as a change of writing direction, surrogates and line separators.
_UNPRINTABLE_CATEGORIES = {"Cc", "Cf", "Cs", "Zl", "Zp"}
_MARKDOWN_SPECIAL = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])|^[#+-]|#$")
_MARKDOWN_LIST_NUMBER = re.compile(r"^(\d+)([.)])(?= )")

_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi - pi rho varsigma sigma tau "
    "upsilon phi chi psi omega"
)
_LATEX = {
    **{letter: "\\" + letter for letter in "&%$#_{}"},
    # Braces stop a line break before them from taking these as its arguments.
    **{letter: "{" + letter + "}" for letter in "[]*"},
    **{chr(ord("α") + i): f"$\\{name}$" for i, name in enumerate(_GREEK_NAMES.split()) if name != "-"},
    **{"Γ": r"$\Gamma$", "Δ": r"$\Delta$", "Θ": r"$\Theta$", "Λ": r"$\Lambda$", "Σ": r"$\Sigma$"},
    **{"Φ": r"$\Phi$", "Ω": r"$\Omega$", "±": r"$\pm$", "×": r"$\times$", "−": "$-$", "°": r"$^\circ$"},
    **{"≤": r"$\leq$", "≥": r"$\geq$", "<": "$<$", ">": "$>$", "|": "$|$", "\\": r"$\backslash$"},
    **{"~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "`": r"\`{}", '"': r"\texttt{\char34}"},
    **{"ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "ł": r"\l{}", "Ł": r"\L{}"},
    **{"–": r"\textendash{}", "—": r"\textemdash{}", "’": "'"},
}
_LATEX_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030c\u0327", "`'^~=u.\"rvc", strict=True)
)


def printable(text: str) -> str:
    """Return the text on one line, with control characters spelled out as Python would."""
    if text.isprintable():
        return text
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in _UNPRINTABLE_CATEGORIES else letter
        for letter in text
    )


def html(text: str) -> str:
    """Escape for an HTML element or a quoted attribute."""
    return html_entities.escape(printable(text))


def markdown(text: str) -> str:
    """Escape for a Markdown paragraph or table cell."""
    escaped = _MARKDOWN_SPECIAL.sub(r"\\\g<0>", html_entities.escape(printable(text), quote=False))
    return _MARKDOWN_LIST_NUMBER.sub(r"\1\\\2", escaped)


def latex(text: str) -> str:
    """Escape for pdflatex with no packages. A character that it cannot set is shown by its code point."""
    letters = unicodedata.normalize("NFC", printable(text))
    return re.sub("-(?=-)", "-{}", "".join(map(_latex_letter, letters)))


def _latex_letter(letter: str) -> str:
    if letter in _LATEX or letter.isascii():
        return _LATEX.get(letter, letter)
    plain = unicodedata.normalize("NFKD", letter)
    if plain in _LATEX:
        return _LATEX[plain]
    if len(plain) == 2 and plain[0].isascii() and plain[0].isalpha() and plain[1] in _LATEX_ACCENTS:
        return f"\\{_LATEX_ACCENTS[plain[1]]}{{{plain[0]}}}"
    return f"{{[}}U+{ord(letter):04X}{{]}}"


def plot_label(text: str) -> str:
    """Escape for matplotlib, which reads $...$ as mathematics and hides legend labels that start with _."""
    escaped = printable(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def fold(label: str, width: int) -> list[str]:
    """Break a label into lines: between words, then before a bracket or a capital, never inside a number."""
    lines = [""]
    for word in re.split(r"(?<!=) (?![=#]\s?[-\d(])", label):
        if len(lines[-1]) + 1 + len(word) <= width and lines[-1]:
            lines[-1] += f" {word}"
            continue
        if lines[-1]:
            lines.append("")
        for piece in re.split(r"(?=\()|(?<=[a-z])(?=[A-Z])|(?<=[_=])(?! )", word):
            if lines[-1] and piece and len(lines[-1]) + len(piece) > width:
                lines.append("")
            lines[-1] += piece
    return lines
