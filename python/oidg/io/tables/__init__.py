"""Feeders typed into tables: text, workbooks, MATLAB scripts and matrices, JSON and DataFrames.

`grids`, `workbook`, `scripts` and `nested` cut the files into cells. `settings` takes out single
values such as the base voltage, and `finding` finds the tables. `headers` or `layouts` gives each
column its role, such as "from" or "r". `network` assembles `branches`, `loads` and `sources` into
one draft. Last, `account` reports any unused data that could change the power flow.
"""
