"""Refuse the derivatives of a risk that a rough loss would bias.

A mean of derivatives misses what a jump adds to the first derivative, and a kink to the second.
"""

from functools import lru_cache

import jax
import jax.numpy as jnp
import numpy as np

from weibull_jax.decision.losses import BaseLoss, QuantileLoss
from weibull_jax.decision.minimiser import LossFunction
from weibull_jax.decision.user_loss import Loss
from weibull_jax.errors import InputError
from weibull_jax.numerics.derivatives import derivative
from weibull_jax.numerics.node import Real
from weibull_jax.numerics.roots import Function

_TRUTHS = np.array([0.37, 0.9, 23.0, 1700.0])
_GAPS = np.geomspace(1e-6, 0.5, 200)
_RATIOS = np.concatenate(
    [np.geomspace(1e-3, 0.49, 100), 1 - _GAPS[::-1], 1 + _GAPS, np.geomspace(1.51, 1e3, 100)]
)
_NARROWINGS = 12


def check_smoothness(loss: BaseLoss, order: int) -> None:
    jump, kink = _roughness(loss.function) if isinstance(loss, Loss) else (False, False)
    if jump:
        raise InputError(
            f"a risk under {loss!r} cannot be differentiated: the loss jumps, so the gradient would be "
            "biased. Smooth the step, for example with jax.nn.sigmoid."
        )
    if order > 1 and (kink or isinstance(loss, QuantileLoss) or (isinstance(loss, Loss) and loss.kink)):
        raise InputError(
            f"a risk under {loss!r} has a gradient, but its second derivatives would be biased: the loss "
            "has a kink. Take finite differences of the gradient, with one key."
        )


@lru_cache(maxsize=256)
def _roughness(function: LossFunction) -> tuple[bool, bool]:
    """Say whether a user's loss jumps, and whether its slope does, near a few true values."""

    def probe(truth: Real) -> Real:
        def loss(ratio: Real) -> Real:
            return jnp.asarray(function(ratio * truth, truth), float)

        return jnp.stack([_jumps(loss), _jumps(derivative(loss))])

    try:
        with jax.ensure_compile_time_eval():
            found = np.asarray(jax.jit(jax.vmap(probe))(_TRUTHS))
    except (jax.errors.TracerArrayConversionError, jax.errors.UnexpectedTracerError):
        return False, False  # it closes over a traced number, so it has no values to probe
    return bool(found[..., 0].any()), bool(found[..., 1].any())


def _jumps(f: Function) -> Real:
    """Narrow in on where f departs most from a line. Across a jump, the change stays as the gap closes."""

    def narrow(ends: tuple[Real, Real], _: None) -> tuple[tuple[Real, Real], tuple[Real, Real]]:
        points = jnp.linspace(*ends, 5)
        values = jax.vmap(f)(points)
        changes = jnp.diff(values)
        odd = jnp.argmax(jnp.abs(changes - changes.mean()))
        return (points[odd], points[odd + 1]), (jnp.abs(changes[odd]), jnp.abs(values).max())

    search = jax.vmap(lambda *ends: jax.lax.scan(narrow, ends, length=_NARROWINGS)[1], out_axes=1)
    changes, sizes = search(_RATIOS[:-1], _RATIOS[1:])
    # Rounding moves a smooth function in steps too, but tiny ones.
    usual = jnp.nanmax(jnp.where(np.abs(_RATIOS[1:] - 1) < 0.5, sizes[0], 0.0))
    floor = 1e-3 * changes[0] + 1e-9 * (sizes[0] + usual)
    return ((changes[-1] > floor) & (jnp.abs(changes[-1] / changes[-3] - 1) < 0.1)).any()
