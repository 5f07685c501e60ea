"""The certificate: a bound on the objective of every plan, which can prove a plan optimal.

It is a spatial branch and bound on the second-order cone (SOCP) relaxation of the DistFlow
equations. From the top down:

- `branch_and_bound` runs the search and writes the certificate.
- `branching` chooses how to split a node, and `regions` describes and splits its set of plans.
- `tightening` is optimisation-based bound tightening at the root node.
- `relaxation` builds and solves the convex program of a node.
- `subtree_totals` finds the range of the DG below each branch. From those ranges, `envelopes`
  bounds the currents from above, for where the SOCP relaxation is not exact.
- `copies` holds the DistFlow equations and the limits at one operating point.
- `cone_program` is the interface to the solver.
"""
