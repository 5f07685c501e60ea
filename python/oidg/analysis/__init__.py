"""What a given plan does to a feeder."""
