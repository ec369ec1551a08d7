"""One small study that many tests share, so that its program compiles once."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd

LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}

# Five units under heavy Type I censoring: many replications fail, and Lindley often warns.
STUDY = """\
replications = 3000
seed = 7
targets = ["Survival(1.0)"]
measures = ["bias", "variance", "rmse"]

[grid]
n = [5]
shape = [0.8, 1.2]
scale = [1.5]
censoring = ["TypeI(fraction=0.3)", "TypeI(fraction=0.6)"]

[[estimators]]
method = "MLE()"
baseline = true

[[estimators]]
method = "Lindley()"
prior = "Reference()"
loss = "cost(weight=2)"
"""
PLUGIN = """\
import jax.numpy as jnp

def cost(estimate, truth, weight=1.0):
    return jnp.cosh(weight * (estimate - truth)) - 1
"""


def write_study(folder, text=STUDY, plugin=PLUGIN):
    (folder / "study.toml").write_text(text)
    (folder / "plugin.py").write_text(plugin)
    return [
        "study",
        str(folder / "study.toml"),
        "--plugin",
        str(folder / "plugin.py"),
        "--out",
        str(folder / "out"),
    ]


def start(arguments, **environment):
    command = [sys.executable, "-m", "weibull_jax", *arguments]
    pipe = subprocess.PIPE
    return subprocess.Popen(
        command, env=os.environ | {"XLA_FLAGS": ""} | environment, stdout=pipe, stderr=pipe, text=True
    )


def assert_same(one, other):
    assert len(one) == len(other) > 0
    for name in one:
        if pd.api.types.is_float_dtype(one[name]):
            np.testing.assert_allclose(one[name], other[name], rtol=1e-9, atol=0, err_msg=name)
        else:
            assert one[name].astype(str).tolist() == other[name].astype(str).tolist(), name
