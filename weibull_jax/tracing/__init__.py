"""All that reads a JAX trace: users' functions, their digests, their corners, and their rewritten logs."""
