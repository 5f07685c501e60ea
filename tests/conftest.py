import pytest

from oidg.cli import main


@pytest.fixture
def run_oidg(monkeypatch, capsys):
    """Run a command in this process: its exit code, standard output and standard error."""

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["oidg", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_info:
            main()
        return exit_info.value.code, *capsys.readouterr()

    return run
