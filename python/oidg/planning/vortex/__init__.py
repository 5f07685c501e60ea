"""The first stage of a search: Vortex search with penalties, as in Latreche et al. (2019).

`algorithm` is the general method, `explore` applies it to plans, and `search` to any function.
"""
