"""Sampling plans, designs, measures of performance, and the work on one batch of replications."""
