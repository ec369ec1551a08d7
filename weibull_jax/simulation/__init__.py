"""Censoring plans, designs, measures and the compiled kernel."""
