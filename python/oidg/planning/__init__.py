"""Finding the best plan. A `problem` goes through `vortex`, `polish` and `certificate` in turn."""
