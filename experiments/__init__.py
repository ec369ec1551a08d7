"""Studies made with weibull-jax. README.md lists them."""
