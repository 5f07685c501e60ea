"""What programs can rely on: public names with their signatures, flags, and JSON documents.

To pin a release, make a folder with its input files, a study.toml and a commands.txt. The commands
must save each `.feeder` file that is to be pinned under a name that starts with "saved". Then, with
that release installed, run `python tests/released/surface.py FOLDER`.
"""

import dataclasses
import inspect
import json
import subprocess
import sys
import typing
from pathlib import Path

import typer

import oidg
from oidg.cli import app
from oidg.report import plots


def parameters(function):
    """Each parameter's kind and default."""
    found = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if typing.get_origin(parameter.annotation) is typing.Unpack:
            (options,) = typing.get_args(parameter.annotation)
            found |= {key: ["KEYWORD_ONLY", "optional"] for key in options.__annotations__}
        else:
            is_required = parameter.default is parameter.empty
            default = "required" if is_required else repr(parameter.default)
            found[name] = [parameter.kind.name, default]
    return found


def signatures():
    """The parameters of every public function, class and method; None for any other attribute."""
    found = {}
    for module in (oidg, plots):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            found[path] = parameters(value) if callable(value) and not is_error else None
            if is_error:
                found |= {f"{path} is a {base.__name__}": None for base in value.__mro__[1:]}
            elif inspect.isclass(value):
                found |= {f"{path}.{member}": own for member, own in _members(value).items()}
    return found


def _members(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = sorted({*dir(kind), *(field.name for field in fields)})
    members = {name: getattr(kind, name, None) for name in names if not name.startswith("_")}
    return {
        name: parameters(m) if inspect.isroutine(m) and callable(m) else None
        for name, m in members.items()
    }


def flags():
    """For each command and flag: whether it is a switch, and whether it repeats."""
    return {
        f"{name} {flag}": [getattr(option, "is_flag", False), option.multiple]
        for name, command in typer.main.get_command(app).commands.items()
        for option in command.params
        for flag in option.opts
    }


def pin(folder):
    def run(command):
        words = [sys.executable, "-m", "oidg", *command.split(), "--json"]
        done = subprocess.run(words, cwd=folder, capture_output=True)
        return {"exit_code": done.returncode, "document": json.loads(done.stdout)}

    def one_a_line(entries):
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        return "{\n" + ",\n".join(lines) + "\n}\n"

    commands = (folder / "commands.txt").read_text(encoding="utf-8").splitlines()
    documents = {command: run(command) for command in commands}
    study = run("study study.toml --out study")
    for name, entries in (
        ("signatures", signatures()),
        ("flags", flags()),
        ("documents", {key: value for key, value in documents.items() if "--save" not in key}),
        ("study", study),
    ):
        (folder / f"{name}.json").write_text(one_a_line(entries), encoding="utf-8")


if __name__ == "__main__":
    pin(Path(sys.argv[1]).resolve())
