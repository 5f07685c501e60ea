"""Build a report as one HTML page, which needs no other file, no script and no network."""
