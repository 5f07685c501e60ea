"""The settings of a search, as opposed to those of its problem."""

from dataclasses import dataclass

from oidg.model.errors import InputError
from oidg.model.values import as_count, as_flag, as_number

DEFAULT_TIME_LIMIT_S = 600.0
_MOST_ITERATIONS = 10_000_000
_MOST_POPULATION = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Search:
    """As `optimize` documents them."""

    seed: int = 0
    iterations: int = 200
    population: int = 96
    polish: bool = True
    certify: bool = False
    time_limit_s: float | None = None

    def __post_init__(self) -> None:
        for name, least, most in (
            ("seed", 0, None),
            ("iterations", 1, _MOST_ITERATIONS),
            ("population", 1, _MOST_POPULATION),
        ):
            count = as_count(name, getattr(self, name), least=least, most=most)
            object.__setattr__(self, name, count)
        for name in ("polish", "certify"):
            as_flag(name, getattr(self, name))
        if self.time_limit_s is not None:
            if not self.certify:
                raise InputError(
                    "A time limit applies to the certificate. Ask for one (--certify)."
                )
            limit_s = as_number("The time limit", self.time_limit_s, least=0)
            object.__setattr__(self, "time_limit_s", limit_s)
