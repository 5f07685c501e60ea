"""Read the load models, as ZIP shares or exponents, from the columns beside a table's loads."""

from collections.abc import Iterator

import numpy as np

from oidg.io.tables.table import ZIP_ROLES, FeederTable
from oidg.model.connections import STEEPEST_EXPONENT, LoadTerm, Model, zip_model
from oidg.model.values import Floats

ROLES = (*ZIP_ROLES, "exp_p", "exp_q")
#: The ZIP shares may miss a sum of 1 by this much, as they do when rounded to two decimals.
_ROUNDING = 0.011


def models_of(table: FeederTable) -> Iterator[Model]:
    """Yield each row's load model. A blank is constant power, and Q has P's shares by default."""
    z, i, p, z_q, i_q, p_exponent, q_exponent = (_column(table, role) for role in ROLES)
    first = table.find(*ROLES)[0]
    z, i = np.nan_to_num([z, i])
    table.require(~(abs(z + i + p - 1) > _ROUNDING), first, "The ZIP shares must add up to 1.")
    z_q, i_q = np.where(np.isnan(z_q), z, z_q), np.where(np.isnan(i_q), i, i_q)
    is_zip, exponents = np.any([z, i, z_q, i_q], axis=0), np.array([p_exponent, q_exponent])
    is_half = np.isnan(exponents).sum(axis=0) == 1
    table.require(~is_half, first, "A load needs both exponents, exp_p and exp_q, or neither.")
    exponents = np.nan_to_num(exponents)
    table.require(
        ~(is_zip & exponents.any(axis=0)), first, "Give ZIP shares or exponents, not both."
    )
    table.require(abs(exponents).max(axis=0) <= STEEPEST_EXPONENT, first, "This is no exponent.")
    for row in range(len(table.rows)):
        shares = ([a[row], b[row], 1 - a[row] - b[row]] for a, b in ((z, i), (z_q, i_q)))
        yield zip_model(*shares) if is_zip[row] else (LoadTerm(1, 1, *exponents[:, row]),)


def _column(table: FeederTable, role: str) -> Floats:
    if (at := table.only(role)) is None:
        return np.full(len(table.rows), np.nan)
    if role not in ZIP_ROLES:
        return table.numbers(at)
    if table.headings[at].unit == "percent":
        return table.numbers(at) / 100
    shares = table.numbers(at)
    remedy = f"This is no share of 1. For per cent, give --columns {role}_percent=HEADER."
    table.require(~(abs(shares) > 2), at, remedy)
    return shares
