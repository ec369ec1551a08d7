"""The best plan for an accelerated test, in large samples and in small."""
