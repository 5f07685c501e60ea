"""The tables of load models and circuits behave as frozen dataclasses do."""

import pickle
from dataclasses import FrozenInstanceError, replace

import pytest

from oidg import FeederError
from oidg.model.controls import SensedVoltages

TABLE = SensedVoltages(regulator=[0, 0], capacitor=-1, from_node=[3, 4], to_node=-1)


def test_a_table_cannot_be_changed():
    with pytest.raises(FrozenInstanceError):
        TABLE.to_node = [1, 2]
    with pytest.raises(FrozenInstanceError):
        del TABLE.to_node
    assert not TABLE.to_node.flags.writeable


def test_a_copy_is_equal_and_is_checked_again():
    assert pickle.loads(pickle.dumps(TABLE)) == replace(TABLE) == TABLE
    assert TABLE.with_columns(to_node=5).rows() == [(0, -1, 3, 5), (0, -1, 4, 5)]
    with pytest.raises(FeederError, match="a whole number"):
        replace(TABLE, to_node=0.5)


def test_a_missing_or_unknown_column_is_named():
    with pytest.raises(TypeError, match=r"\['too_node'\]"):
        TABLE.with_columns(too_node=1)
    with pytest.raises(TypeError, match=r"\['to_node'\]"):
        SensedVoltages(regulator=[0], capacitor=-1, from_node=3)
