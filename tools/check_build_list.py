"""Check that cibuildwheel would build a wheel for every platform and Python that we promise."""

import itertools
import subprocess
import sys
from pathlib import Path

PYTHONS = ["cp311", "cp312", "cp313", "cp314", "cp314t"]
TARGETS = {
    ("linux", "x86_64"): ["manylinux_x86_64", "musllinux_x86_64"],
    ("linux", "aarch64"): ["manylinux_aarch64", "musllinux_aarch64"],
    ("macos", "x86_64"): ["macosx_x86_64"],
    ("macos", "arm64"): ["macosx_arm64"],
    ("windows", "AMD64"): ["win_amd64"],
}

for (platform, machine), tags in TARGETS.items():
    options = ["--print-build-identifiers", "--platform", platform, "--archs", machine]
    command = [sys.executable, "-m", "cibuildwheel", *options]
    found = subprocess.check_output(command, cwd=Path(__file__).parents[1], text=True).split()
    if missing := {"-".join(pair) for pair in itertools.product(PYTHONS, tags)} - set(found):
        raise SystemExit(f"cibuildwheel would not build {', '.join(sorted(missing))}")
    print(f"{platform} {machine}: {' '.join(found)}")
