"""The last stage, a bound on every plan: branch and bound on a convex relaxation."""
