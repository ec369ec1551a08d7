"""What the columns of a table mean: times, events, counts and groups."""
