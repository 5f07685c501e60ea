"""oidg's own plain-text format, `.feeder`. docs/inputs.md describes it."""
