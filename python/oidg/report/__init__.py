"""Results for people: terminal tables, plots, exports and HTML."""
