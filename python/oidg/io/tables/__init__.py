"""Feeders typed into tables: CSV, TSV, whitespace text, MATLAB brackets and workbooks.

`grids` cuts files into cells, `finding` finds the tables in them, and `headers` or `layouts` the
role of each column. `network` then assembles `branches`, `loads` and `sources` into one draft.
"""
