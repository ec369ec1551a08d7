"""The results for another shape, without simulating again.

Raising every time to a power changes the shape, and keeps theta and the share censored. The priors keep
their form. So on the same random numbers, estimates of theta and of S(1) stay as they are, and those of the
shape and of h(1) = shape/theta scale with the shape.
"""

import numpy as np
import pandas as pd

import weibull_jax as wj


def at_shape(frame: pd.DataFrame, shape: float) -> pd.DataFrame:
    scales = frame["target"].isin(["Shape()", "Hazard(1.0)"])
    factor = (shape / frame["shape"]) ** (scales * np.where(frame["measure"] == "mse", 2, 1))
    values = {key: frame[key] * factor for key in ("value", "mcse", "difference", "difference_mcse")}
    return frame.assign(shape=shape, scale=frame["theta"] ** (1 / shape), **values)


def with_both_shapes(results: wj.Results) -> wj.Results:
    return wj.Results(
        pd.concat([at_shape(results.frame, 0.5), results.frame], ignore_index=True), results.run
    )
