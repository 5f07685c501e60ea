"""What a problem is made of: feeders, units and limits, immutable and validated once."""
