"""Read OpenDSS scripts with the engine of dss-python, which `process` runs in a child process.

In the child, `script` passes on only the commands that build a circuit, and `engine` writes the
solved circuit as plain numbers. `reader` makes a feeder of those, and `export` writes a plan as a
script.
"""
