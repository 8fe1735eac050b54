#!/usr/bin/env bash
# Follows the ways in which users get epipy, on Linux and without containers:
#   tools/check_wheels.sh python3.11 python3.13
# For each Python: sdist, wheel from the sdist, auditwheel repair, install where there is no
# compiler, main job from another folder; then the same job after installing from a git URL.
# It packs the last commit, not the working tree.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

"${1:?name one or more Python interpreters}" -m venv tools
tools/bin/pip install -q build auditwheel patchelf
PATH=$work/tools/bin:$PATH
tools/bin/python -m build --sdist --outdir dist "$root" >build.log

for python in "$@"; do
    rm -rf user git wheels repaired
    "$python" -m venv user
    user/bin/pip wheel -q --no-deps --wheel-dir wheels dist/*.tar.gz
    auditwheel repair --wheel-dir repaired wheels/*.whl 2>repair.log
    echo "== $(basename repaired/*.whl), with no compiler on PATH"
    PATH=$work/user/bin pip install -q --only-binary :all: repaired/*.whl
    PATH=$work/user/bin python "$root/examples/boarding_school.py"

    echo "== $("$python" --version), from a git URL"
    "$python" -m venv git
    git/bin/pip install -q "git+file://$root@$(git -C "$root" rev-parse HEAD)"
    PATH=$work/git/bin python "$root/examples/boarding_school.py"
done
