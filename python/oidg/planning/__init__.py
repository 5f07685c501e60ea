"""Finds the best plan: where new units go, how large they are, and which switches are open.

`optimize`, `pareto` and `reconfigure` check their `options` and state a `problem`. Its objective
and constraints become `criteria`, which are smooth functions with gradients. `stages` then runs
the three stages of the search:

1. `vortex` searches all sites and sizes roughly, by the paper's method.
2. `polish` sizes the units exactly, and moves them between buses while that helps.
3. `certificate` bounds every possible plan, and so proves how good the result is.

`switching` searches the radial configurations, by the same criteria.
"""
