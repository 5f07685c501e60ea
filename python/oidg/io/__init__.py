"""Reading and saving feeders, and reading profiles.

Every reader turns its format into a `Draft`, which is a network that is not yet validated.
`draft.build_feeder` alone turns a draft into a `Feeder`. The module `formats` picks the reader, and
imports it only when its format is met.
"""
