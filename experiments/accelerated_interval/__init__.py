"""Which interval for life at use can be trusted."""
