"""Feeders typed into tables: text, workbooks, MATLAB scripts and matrices, JSON and DataFrames.

`grids`, `scripts` and `nested` cut them into cells. `settings` takes out the scalars, `finding`
finds the tables, and `headers` or `layouts` the role of each column. `network` assembles
`branches`, `loads` and `sources` into one draft. Last, `account` stops at whatever was left and
could matter.
"""
