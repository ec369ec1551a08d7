"""`fit`: from a user's data to estimates, with no set-up."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from weibull_jax.errors import InputError
from weibull_jax.families.weibull.family import Weibull
from weibull_jax.files.account import description_lines, summary_line
from weibull_jax.files.plugin import load_plugins
from weibull_jax.files.reader import Reading, read_groups
from weibull_jax.fitting.choices import Choices
from weibull_jax.fitting.conditions import as_asked, check_names, read_conditions
from weibull_jax.fitting.result import Fit
from weibull_jax.model.lifetimes import Lifetimes
from weibull_jax.numerics.checks import is_traced
from weibull_jax.runtime.lanes import current_device, find_devices
from weibull_jax.vocabulary.parser import parse_all


def fit(
    data: Any,
    *,
    family: Any = None,
    method: Any = None,
    prior: Any = None,
    loss: Any = None,
    target: Any = None,
    known: Mapping[str, float] | None = None,
    known_shape: float | None = None,
    level: float = 0.95,
    forecast: float | Sequence[float] | None = None,
    warranty: float | None = None,
    by: str | int | None = None,
    terms: str | None = None,
    at: Any = None,
    device: str | None = None,
    seed: int = 0,
    plugins: str | Path | Iterable[str | Path] = (),
    **reading: Any,
) -> Fit:
    """Fit a Weibull distribution, or other families, as the `weibull-jax fit` command does.

    A family, method, prior, loss or target is an object, a function, text such as "Linex(0.6)", or a list
    of those. Several families are ranked by AICc, and each gets the other choices that apply to it.

    Args:
        data: A path, a frame, an array of times, or `Lifetimes`.
        family: One of `wj.families`, or a JAX log survival. The Weibull by default.
        method: By default `MLE()` and `Quadrature()`; beyond three free parameters, `Gibbs()` for the last.
        prior: For the Bayesian methods. By default `Reference()`.
        loss: By default `AbsoluteError()`, the median; `SquaredError()` for Lindley and Laplace.
        target: By default the family's parameters, B10 life and the mean life.
        known: The parameters that are known, by name.
        known_shape: Short for `known={"shape": ...}`.
        level: The level of the intervals.
        forecast: An amount of further use, or a list of them. Each adds a row with the expected number of
            failures among the units still running, and its prediction interval.
        warranty: The age at which a forecast stops. Alone, it asks for all the failures up to that age.
        by: The column that puts rows into groups, each fitted apart. To compare groups, use `terms`.
        terms: Text such as "log(volts) + supplier". Each family becomes a `Regression` on those columns.
        at: The covariates at which targets are wanted: "volts=20", `{"volts": 20}`, or a list of those.
        device: The back end, "cpu" or "gpu".
        seed: For `Gibbs()`, a bootstrap, the check of fit and the forecast.
        plugins: Python files whose functions may be named in text.
        reading: The options of `read`, such as `time="Hours"`. With `mode`, a family that has no modes
            becomes `CompetingRisks` of it.

    Raises:
        InputError: If the data are bad or ambiguous, or a method cannot serve a prior or a loss.

    Example:
        >>> result = wj.fit([2.0, 3.0, 7.0], family="Exponential", method="MLE", target="MeanLife")
        >>> print(f"{result.frame.estimate[0]:.3f}")
        4.000
    """
    with jax.enable_x64(True), jax.default_device(find_devices(device)[0] if device else current_device()):
        functions = load_plugins([plugins] if isinstance(plugins, str | Path) else plugins)
        has_modes = reading.get("mode") is not None or (family is None and bool(getattr(data, "modes", ())))
        families = [] if family is None else parse_all(family, "family", functions)
        families = [as_asked(each, terms, has_modes) for each in families or [Weibull()]]
        check_names(uses := read_conditions(at), families)
        if isinstance(data, Lifetimes):
            source = _as_reading(data, [*reading, *([] if by is None else ["by"])])
        else:
            needed = sorted({name for each in families for name in each.covariates})
            source = read_groups(data, by=by, **({"covariates": needed} if needed else {}) | reading)
        choices = Choices.of(
            [each.matched(source.data.schema) for each in families],
            {"method": method, "prior": prior, "loss": loss, "target": target},
            functions,
            known=known,
            known_shape=known_shape,
            level=level,
            seed=seed,
            forecast=forecast,
            warranty=warranty,
            at=uses,
        )
        return Fit(source, choices, grouped=by is not None)


def _as_reading(data: Lifetimes, options: list[str]) -> Reading:
    if options:
        raise InputError(f"{options[0]}= is for a file or a frame. Lifetimes have no columns to choose from.")
    if is_traced(data) or np.ndim(data.time) != 1:
        raise InputError("fit takes one sample, outside jit and vmap. Use mle or posterior under those.")
    rows = len(data.time)
    return Reading(
        data, [""], np.zeros(rows, int), "", [summary_line("", rows, data, None), *description_lines(data)]
    )
