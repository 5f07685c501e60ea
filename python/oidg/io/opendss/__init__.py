"""Read OpenDSS scripts with the engine of dss-python, which `process` runs in a child process.

The package `engine` is that child: it runs the script, and reports the solved circuit as plain
numbers. `reader` makes a feeder of those, with `unit_controls` for the controls of existing units.
`load_shapes` makes time series, and `export` writes a plan as a script.
"""
