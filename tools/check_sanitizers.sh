#!/usr/bin/env bash
# Runs the tests on a bounds-checked build under AddressSanitizer and UBSan, with GCC on Linux.
# Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

python3 -m venv "$work"
CC=gcc CFLAGS="-fsanitize=float-cast-overflow -fno-sanitize-recover=all" "$work/bin/pip" install -q ".[test]" \
    -Csetup-args=-Dboundscheck=true -Csetup-args=-Db_sanitize=address,undefined \
    -Csetup-args=-Db_lundef=false -Csetup-args=-Doptimization=1 -Csetup-args=-Ddebug=true

# Python itself is not instrumented, so the runtime is preloaded, with the C++ one that Matplotlib's
# exceptions need. The interpreter keeps memory at exit, which is no leak of ours.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
    ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
    EPIPY_TEST_SLOWDOWN=10 "$work/bin/python" -m pytest -n auto --capture=sys "$@"
