"""What is asked, and how good a plan is.

A `Problem` never changes. It has an objective, requirements, and a `SearchSpace` that owns the
variables. Beside it, `BindingSteps` holds the time steps that a search has found to matter, and a
`Scorer` gives each plan its `Scores` at those steps.
"""
