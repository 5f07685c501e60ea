"""What is asked: the units, the objective and the conditions, and how a plan scores on them."""
