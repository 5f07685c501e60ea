"""MATPOWER cases. A `.m` file is interpreted, within a small subset of MATLAB, and never run."""
