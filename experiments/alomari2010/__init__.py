"""The study of Al Omari Ahmed, Al-Kutubi and Ibrahim (2010)."""
