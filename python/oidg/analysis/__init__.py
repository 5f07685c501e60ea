"""What a given plan does to a feeder. Each folder builds only on those listed before it.

- `flows` solves one load level: the power flow, λmax, the PV curve and their derivatives.
- `limits` states the voltage and thermal limits, and finds which of them a solution violates.
- `steps` does both at every time step of a profile.
- `evaluation` compares the feeder with and without a plan.
- `hosting` finds the largest unit that each bus can take.
"""
