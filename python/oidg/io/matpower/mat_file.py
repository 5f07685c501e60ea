"""The variables of a `.mat` file, and the MATPOWER case among them."""

import io
import warnings
from typing import Any

import numpy as np
from scipy.io import loadmat

from oidg.io.matpower.case import FIELDS, MatpowerCase
from oidg.io.matpower.mat_frame import check_frame
from oidg.model.errors import FeederError, listing
from oidg.model.values import Floats


def read_variables(content: bytes) -> dict[str, Any]:
    """The arrays by name. A struct is a dictionary, and a struct array a list of them."""
    if content.startswith(b"MATLAB 7.3"):
        raise FeederError("MAT version 7.3 is not read. In MATLAB: save('case.mat', 'mpc', '-v7').")
    try:
        check_frame(content)
        with warnings.catch_warnings():
            warnings.simplefilter("error")  # scipy only warns of a variable that it cannot read
            variables = loadmat(io.BytesIO(content))  # type: ignore[arg-type]
    except FeederError:
        raise
    except Exception as error:  # damaged files raise errors of many kinds
        raise FeederError(f"The .mat file is damaged ({error}). Save it again.") from None
    return {name: _plain(value) for name, value in variables.items() if not name.startswith("__")}


def find_case(variables: dict[str, Any]) -> MatpowerCase | None:
    """Return the case in a struct with `bus` and `branch`, or in version 1's bare matrices.

    Return None if the variables hold no case.
    """
    structs = [name for name, value in variables.items() if _is_case(value)]
    if len(structs) > 1 and "mpc" not in structs:
        raise FeederError(f"The file holds several cases ({listing(structs)}). Keep one.")
    if structs:
        variables = variables["mpc" if "mpc" in structs else structs[0]]
    if not _is_case(variables):
        return None
    return MatpowerCase(
        {name: _matrix(name, variables[name]) for name in FIELDS if name in variables}
    )


def _is_case(value: Any) -> bool:
    return isinstance(value, dict) and all(
        isinstance(value.get(name), np.ndarray) for name in ("bus", "branch")
    )


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype == object:
        cells = list(map(_plain, value.flat))
        return cells if all(isinstance(cell, dict) for cell in cells) else value
    if not isinstance(value, np.ndarray) or not (names := value.dtype.names):
        return value
    structs = [{name: _plain(struct[name]) for name in names} for struct in value.flat]
    return structs[0] if len(structs) == 1 else structs


def _matrix(name: str, value: Any) -> Floats:
    is_numeric = isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biufc"
    if not is_numeric or value.imag.any():
        raise FeederError(f"{name} is not a matrix of real numbers.")
    return np.array(value.real, dtype=np.float64)
