"""The study of Ahmad and Ahmad."""
