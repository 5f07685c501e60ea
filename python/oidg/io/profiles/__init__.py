"""Profiles of load and generation, from tables, meter exports, solar calculators and SimBench.

`cutting`, `rows` and `table` find the table in a file, and `roles` what each column holds.
`times` reads the times and `clock` makes even steps of them. `reading` and `scaling` turn the
numbers into factors, and `alignment` lines the output up with the load.
"""

from oidg.io.profiles.loading import ProfileLike, as_profile, load_profile

__all__ = ["ProfileLike", "as_profile", "load_profile"]
