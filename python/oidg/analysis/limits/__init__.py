"""The voltage and thermal limits, and which of them a solution violates."""
