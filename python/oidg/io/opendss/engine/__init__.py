"""The child process, which runs a script in the OpenDSS engine and reports the solved circuit.

`script` passes the commands on, `solving` finds the base case, and `elements`, `inverters` and
`shapes` write the document that the parent reads. Nodes have the engine's numbers, from 1, with 0
for ground. Values are in volts, amperes, siemens and kilowatts, and a complex array alternates real
and imaginary parts.

Nothing here imports NumPy, which takes as long to load as a large script takes to compile.
"""
