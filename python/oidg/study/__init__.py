"""Studies, which run `optimize` for many cases and random seeds, locally or on a Dask cluster.

`definition` reads a study file into cases. `runner` makes a job of each case and seed, and hands
the jobs to `local` or `cluster`. `store` keeps the finished runs on disk, so that a study can
resume. `run` holds the public function.
"""
