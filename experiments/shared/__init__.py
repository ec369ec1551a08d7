"""What the experiments have in common: running studies, comparing with print, and writing pages."""
