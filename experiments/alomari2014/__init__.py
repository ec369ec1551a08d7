"""The study of Alomari (2014)."""
