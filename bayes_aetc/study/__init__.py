"""The loop, and the calls that start from it or from existing runs."""
