"""Choosing the open switches: `alone`, or `joint`ly with new units.

`switches` says what may change, and `loops` which sets of open ones are radial. A `scorer` scores
those in the core, for `descent`, `annealing` and the `proof`.
"""
