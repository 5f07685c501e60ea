"""Many cases and seeds: study files, running them here or on Dask, and the stored runs."""
