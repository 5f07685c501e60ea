# Sourced by the other scripts. It moves to the project's root.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

# enter_environment FOLDER PIP_ARGUMENT...: make or reuse a virtual environment, and install into it.
enter_environment() {
  [ -x "$1/bin/python" ] || "${PYTHON:-python3}" -m venv "$1"
  source "$1/bin/activate"
  python -m pip install --quiet "pip>=25.1"  # for dependency groups
  python -m pip install --quiet "${@:2}"
}
