"""Hosting capacity: the largest unit that each bus can take alone."""
