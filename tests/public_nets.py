"""pandapower, and the public nets that come with it and with SimBench."""

import copy
import functools
import warnings
from unittest import mock

import pandas as pd
import pytest

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import pandapower as pp
    import pandapower.networks as networks
    import simbench

__all__ = ["networks", "pp", "public_net", "pytestmark", "simbench"]

pytestmark = pytest.mark.filterwarnings(
    "ignore:::pandapower", "ignore:::simbench", "ignore:::pandas"
)

_OF_PANDAPOWER = {
    "CIGRE MV": lambda: networks.create_cigre_network_mv(with_der="pv_wind"),
    "CIGRE LV": networks.create_cigre_network_lv,
    "Kerber": networks.create_kerber_landnetz_kabel_1,
    "Oberrhein": networks.mv_oberrhein,
}


def public_net(name):
    """A copy of one of the nets above, or of a SimBench grid without its year of profiles."""
    return copy.deepcopy(_made(name))


@functools.cache
def _made(name):
    def read_csv(path, read_csv=pd.read_csv, **options):
        return read_csv(path, **options | ({"nrows": 1} if "Profile" in str(path) else {}))

    if name in _OF_PANDAPOWER:
        return _OF_PANDAPOWER[name]()
    with mock.patch.object(pd, "read_csv", read_csv):
        return simbench.get_simbench_net(name)
