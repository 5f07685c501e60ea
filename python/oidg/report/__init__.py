"""Present results to people: as terminal text, plots, CSV files and HTML pages.

`kinds` has a `Description` for each kind of result, which decides what is shown. `terminal`,
`display`, `html` and `exports` turn any description into their own format.
"""
