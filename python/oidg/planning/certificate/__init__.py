"""A bound on every possible plan: branch and bound over the sites, on a convex relaxation."""
