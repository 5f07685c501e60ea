"""Many cases and seeds: study files, running them here or on Dask, and the stored runs.

`oidg.run_study` is in `oidg.report.study_folder`, which adds the CSV files and the report.
"""
