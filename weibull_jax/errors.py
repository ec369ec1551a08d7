"""The error for bad input, which the command line shows without a traceback."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Raised for bad input. It is a `ValueError`, whose message names the cause and the place.

    Example:
        >>> wj.Quantile(10)
        Traceback (most recent call last):
        weibull_jax.errors.InputError: Quantile's p must be between 0 and 1, both excluded, not 10.
    """


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Return a sentence with the nearest valid spelling, or all of them when none is near."""
    spelled = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(word.lower(), spelled, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean {spelled[nearest[0]]}?"
    return f"Choose from: {', '.join(spelled.values())}." if spelled else "It takes none."


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put the place before the message of any `InputError` raised within."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
