import jax.numpy as jnp


def right_tail(times, life):
    """Anderson and Darling's distance, weighted for the right tail alone."""
    n, log_survival = len(times), life.log_survival(times)
    return 2 * jnp.exp(log_survival).sum() - (2 * jnp.arange(n, 0, -1) - 1) @ log_survival / n - 1.5 * n
