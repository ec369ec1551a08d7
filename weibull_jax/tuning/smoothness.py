"""Refuse the derivatives of a risk that a rough loss or target would bias.

A mean of derivatives misses what a jump adds to the first derivative, and a kink to the second.
"""

from typing import Any

from weibull_jax.errors import InputError
from weibull_jax.model.targets import Target
from weibull_jax.tuning.interval_loss import SMOOTHED_COVERAGE, IntervalLoss


def check_smoothness(loss: Any, target: Target, order: int) -> None:
    is_of_interval = isinstance(loss, IntervalLoss)
    if is_of_interval and order > 1:  # the searches for the ends keep only what a first derivative needs
        raise InputError(
            "the risk of an interval has a gradient, but no second derivatives. Take finite "
            "differences of the gradient, with one key."
        )
    for role, term in (("loss", loss), ("target", target)):
        risk = f"a risk {'under' if role == 'loss' else 'for'} {term!r}"
        if term.roughness.jump and term.roughness.hidden:
            raise InputError(
                f"{risk} cannot be differentiated: the {role} may jump within a while_loop, a long loop or "
                "a callback, where no jump can be found. Write it with jax.numpy, or with a short fori_loop."
            )
        if term.roughness.jump:
            advice = f" {SMOOTHED_COVERAGE}" if is_of_interval and role == "loss" else ""
            raise InputError(
                f"{risk} cannot be differentiated: the {role} jumps, so the gradient would be "
                f"biased. Smooth the step, for example with jax.nn.sigmoid.{advice}"
            )
        if order > 1 and term.roughness.corner:
            raise InputError(
                f"{risk} has a gradient, but its second derivatives would be biased: the {role} "
                "has a kink. Take finite differences of the gradient, with one key."
            )
