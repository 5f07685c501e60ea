import pytest

import oidg

from .small_study import write_study


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The folder of the small study, run without interruption on one worker. Do not change it."""
    folder = tmp_path_factory.mktemp("finished")
    oidg.run_study(write_study(folder), folder / "out", workers=1)
    return folder
