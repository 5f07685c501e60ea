"""The polish, which is the second stage of a search: a local search from Vortex search's plan.

`refine` is the entry point. It changes the units' buses (`moves`), finds the best sizes on each set
of buses (`sizing`), and makes sizes whole increments if asked (`increments`). Where controls act,
`scan` follows with a search that needs no gradients.
"""
