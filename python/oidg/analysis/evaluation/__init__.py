"""A plan compared with the base case, which is the feeder without it."""
