"""OpenDSS scripts. The engine of dss-python reads them, in a `process` of its own.

There, `script` lets only those commands through that build a circuit, and `engine` takes plain
numbers off the solved circuit. `reader` makes a feeder of them, and `export` writes a plan back.
"""
