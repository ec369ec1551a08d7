"""The disk cache of compiled programs."""

import os
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache
from platformdirs import user_cache_path


def cache_folder() -> Path | None:
    """Return WEIBULL_JAX_CACHE or the user's cache folder; None if it is "" or cannot be written."""
    chosen = os.environ.get("WEIBULL_JAX_CACHE")
    if chosen == "":
        return None
    folder = Path(chosen) if chosen else user_cache_path("weibull-jax")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return None
    return folder if os.access(folder, os.W_OK) else None


def keep_programs_on_disk() -> None:
    """Turn on JAX's persistent cache, unless the user has set it up already."""
    if jax.config.jax_compilation_cache_dir is None and (folder := cache_folder()):  # type: ignore[attr-defined]
        jax.config.update("jax_compilation_cache_dir", str(folder / "compiled"))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.3)
        compilation_cache.reset_cache()  # JAX decides once whether it has a cache
