"""Unused columns that would change the answer if they held what they seem to. Start at `check.py`."""
