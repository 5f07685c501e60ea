"""Network reconfiguration: choosing which switches are open, alone or together with new units.

A *configuration* is a set of open switches that leaves the feeder radial, so that the closed
branches form a spanning tree.

- `switches` says which branches may change, and `loops` which sets of open switches are radial.
- `scorer` solves and ranks batches of configurations.
- `descent` (branch exchange) and `annealing` look for good configurations, and `proof` shows by
  branch and bound that none is better. `unit_moves` changes the units during annealing.
- `alone` combines these for `reconfigure`, and `joint` for `optimize` with switching.
"""
