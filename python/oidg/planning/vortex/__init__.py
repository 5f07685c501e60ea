"""The first stage, and the paper's method: Vortex search with penalties."""
