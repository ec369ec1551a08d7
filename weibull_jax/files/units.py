"""The unit of a column, read from its name or its cells. It is used for labels and checks, never to convert.

A unit of *age* measures use, as hours, cycles and miles do. A *physical* unit, such as MPa, marks a
measurement like a strength. A *multiplier* is the "thousands" or "x1000" in a name.
"""

import re

from weibull_jax.files.cells import BRACKETS, folded, plain_name, words

_SPELLINGS = (
    "h hr hrs hour hours, min mins minute minutes, s sec secs second seconds, ms milliseconds, d day days, "
    "wk wks week weeks, mo month months, y yr yrs year years, cycle cycles, kcycles kilocycles, "
    "mcycles megacycles, kh khr khrs khours kilohours, mi mile miles, km kilometres kilometers, "
    "rev revs revolutions, operations, actuations, landings"
)
# Each spelling of a unit of age, with one spelling that stands for them all.
UNITS = {word: group.split()[0] for group in _SPELLINGS.split(", ") for word in group.split()}
COUNT_UNITS = ("", "-", "#", "%", "n", "no.", "number", "count", "qty", "pcs", "units")
MULTIPLIER = re.compile(
    r"(?:\b(?:tens|hundreds) of )?(?:\b|(?<=[a-z])(?=(?-i:[A-Z])))(?:hundred|thousand|million|billion)s?"
    r"(?-i:(?![a-z]))"
    r"|(?:(?:(?:\bx|[×*/]) ?|(?<![\w.]))"
    r"(?:10(?:(?:\^|\*\*)-?\d+|[²³⁴⁵⁶⁷⁸⁹])|1e\+?\d+|10(?:,?0)+(?:'?s)?|'?000'?s?)"
    r"|\b(?:k|kilo|mega|(?-i:M)|mio))(?![a-z\d])",
    re.IGNORECASE,
)
_MEASURED = re.compile(
    r"\b(strength|stress|speed|windspeed|wind|velocity|load|force|voltage|pressure|toughness|torque|strain"
    r"|diameter|size|height|thickness|depth|rainfall|precipitation|mor)e?s?\b"
)
_PHYSICAL_UNIT = re.compile(
    r"(?<![^\W_])([kMG]?Pa|(?i:mpa|gpa|kpa|psi|ksi|bar|knots|kts?|mph|kph|kmh|mps|lbf|km[/_ ]h|m[/_ ]s)"
    r"|N/mm[2²]|[kM]?N|Nm|k?V(/mm)?|[mµμunc]m)$"
)


def unit_of(name: str) -> str:
    """Return the unit in a name such as "Time (h)", "time_days" or "Millions of Cycles", or ""."""
    name = name.replace("（", "(").replace("）", ")")
    bracket = BRACKETS.search(name)
    unit = " ".join(bracket[1].split()) if bracket and bracket[1].isprintable() else ""
    outside = BRACKETS.sub(" ", name).replace("_", " ").strip()
    if not bracket and (physical := _PHYSICAL_UNIT.search(outside)) and is_measurement(outside, ""):
        return physical[0].replace(" ", "/")
    of_age = next((word for word in words(outside) if word in UNITS), "")
    multiplier = MULTIPLIER.search(outside)
    if alone := MULTIPLIER.fullmatch(unit.removeprefix("in ")):
        multiplier, unit = alone, of_age
    elif not bracket:
        unit = of_age
    # "Hours at 100 V" and "Hours 100" hold a condition of the test.
    if not multiplier or re.search(r"(?i)(\bat|@) ?$", multiplier.string[: multiplier.start()]):
        return unit
    if not alone and multiplier[0].isdigit() and multiplier.end() == len(outside):
        return unit
    factor = multiplier[0].lower() if len(multiplier[0]) > 1 else multiplier[0]
    if not unit:
        return factor if alone or len(factor) > 4 else ""
    if factor[0] in "x×*/":
        return f"{unit} {factor}"
    return f"{factor} of {unit}" if factor.endswith("s") else f"{factor} {unit}"


def is_unit(text: str) -> bool:
    """Whether the text is a unit and nothing else: "h", "MPa" or "thousands of cycles"."""
    bare = folded(MULTIPLIER.sub(" ", text)).removeprefix("of ")
    return bare in UNITS or (len(text) > 1 and bool(_PHYSICAL_UNIT.fullmatch(text)))


def canonical_unit(unit: str) -> str:
    """Return one spelling for "h", "hrs" and "Hours"."""
    return " ".join(UNITS.get(word, word) for word in folded(unit).split())


def singular(unit: str) -> str:
    """Return the unit as it follows "per": "hour" for "hours", "million cycles" for "millions of cycles"."""
    if unit.lower() in UNITS and len(unit) > 2:
        return unit.removesuffix("s")
    return unit.replace("s of ", " ")


def is_measurement(name: str, unit: str) -> bool:
    """Whether a column holds strengths, speeds or the like, and not ages."""
    if _PHYSICAL_UNIT.fullmatch(unit):
        return True
    return bool(_MEASURED.search(plain_name(name))) and not is_unit(unit)
