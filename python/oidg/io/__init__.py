"""Reading and saving feeders.

Every reader turns its format into a `Draft`, and `draft.build_feeder` alone turns that into a
`Feeder`. `formats` picks the reader, and imports it only when its format is met.
"""
