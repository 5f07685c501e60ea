"""A MATPOWER case saved as a `.mat` file."""

import io
import warnings
from typing import Any

import numpy as np
from scipy.io import loadmat

from oidg.io.matpower.case import FIELDS, Case
from oidg.io.matpower.mat_frame import check_frame
from oidg.model.errors import FeederError, listing
from oidg.model.values import Floats


def read_mat(content: bytes) -> Case:
    """The one struct that has a `bus` field, or the bare matrices of format version 1."""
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
    variables = {name: value for name, value in variables.items() if not name.startswith("__")}
    structs = [name for name, value in variables.items() if "bus" in _fields(value)]
    if len(structs) > 1 and "mpc" not in structs:
        raise FeederError(f"The file holds several cases ({listing(structs)}). Keep one.")
    if structs:
        variables = _fields(variables["mpc" if "mpc" in structs else structs[0]])
    if "bus" not in variables:
        raise FeederError(
            f"The file holds no MATPOWER case, only: {listing(variables)}. Save tables as CSV."
        )
    return Case({name: _matrix(name, variables[name]) for name in FIELDS if name in variables})


def _fields(value: Any) -> dict[str, Any]:
    if not isinstance(value, np.ndarray) or value.size != 1:
        return {}
    return {name: value[name].item() for name in value.dtype.names or ()}


def _matrix(name: str, value: Any) -> Floats:
    is_numeric = isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "biufc"
    if not is_numeric or value.imag.any():
        raise FeederError(f"{name} is not a matrix of real numbers.")
    return np.array(value.real, dtype=np.float64)
