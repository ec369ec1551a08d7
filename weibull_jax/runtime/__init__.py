"""Compiled stages, the one cache that keeps them, and the batches that they run on."""
