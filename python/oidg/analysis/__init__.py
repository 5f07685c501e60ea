"""What a given plan does to a feeder. The only caller of the compiled solvers."""
