#!/usr/bin/env bash
# Runs the tests with the oldest release of each dependency that pyproject.toml allows.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

python3 -m venv "$work"
"$work/bin/python" - >"$work/oldest.txt" <<'PYTHON'
import tomllib
for requirement in tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]:
    print(requirement.replace(">=", "=="))
print("pyparsing<3.3")  # Later ones warn of what Matplotlib 3.9 calls.
PYTHON
"$work/bin/pip" install -q --constraint "$work/oldest.txt" ".[test]"
"$work/bin/python" -m pytest -n auto "$@"
