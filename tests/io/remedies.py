"""Read files as the command line does, and follow the options that a message offers."""

import re
import shlex

import oidg

_OPTION = re.compile(r"--profile-net-load|--(?!reconfigure)[a-z-]+ (?!--)(?:'[^']*'|\S*[^\s.,])")
_KEYWORDS = {"--open": "open_branches", "--v-source": "v_source_pu"}


def read(paths, options=""):
    """The feeder in these files, with options as they are typed in a shell."""
    words, keywords = shlex.split(options), {}
    for flag, value in zip(words[::2], words[1::2], strict=True):
        name = _KEYWORDS.get(flag, flag[2:].replace("-", "_"))
        if name in ("columns", "open_branches"):
            keywords.setdefault(name, []).append(value)
        else:
            keywords[name] = value if name.endswith("unit") else float(value)
    return oidg.load_feeder(paths, **keywords)


def offered(error, word=""):
    """The first option in a message that holds this word."""
    return next(option for option in _OPTION.findall(str(error)) if word in option)
