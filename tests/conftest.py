import os
from pathlib import Path

import jax

# Tests share compiled programs with one another and with the commands they start, not with the user.
os.environ.setdefault("WEIBULL_JAX_CACHE", str(Path(__file__).parents[1] / "build" / "test-cache"))
os.environ.setdefault("MPLBACKEND", "Agg")
jax.config.update("jax_enable_x64", True)

# Most tests compile a large program to run it once, so they compile without optimising. Studies and
# fits choose their own level, and the studies that tests start as commands get none of these flags.
QUICK_COMPILING = "--xla_backend_optimization_level=0"
if jax.__version_info__ < (0, 11):
    QUICK_COMPILING += " --xla_cpu_use_fusion_emitters=false"
os.environ.setdefault("XLA_FLAGS", QUICK_COMPILING)
