"""Check that cibuildwheel would build the wheels that we promise, and that each can be installed.

This needs cibuildwheel and uv, which finds out whether the dependencies have wheels. It cannot
ask that about free-threaded Python.
"""

import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PYTHONS = ["cp311", "cp312", "cp313", "cp314", "cp314t"]
#: For cibuildwheel's platform and architecture: the tags of the wheels, and uv's name for each.
TARGETS = {
    ("linux", "x86_64"): {
        "manylinux_x86_64": "x86_64-manylinux_2_28",
        "musllinux_x86_64": "x86_64-unknown-linux-musl",
    },
    ("linux", "aarch64"): {"manylinux_aarch64": "aarch64-manylinux_2_28"},
    ("macos", "x86_64"): {"macosx_x86_64": "x86_64-apple-darwin"},
    ("macos", "arm64"): {"macosx_arm64": "aarch64-apple-darwin"},
    ("windows", "AMD64"): {"win_amd64": "x86_64-pc-windows-msvc"},
}


def run(*command: str, given: str = "") -> str:
    return subprocess.check_output(
        [sys.executable, "-m", *command], input=given, cwd=ROOT, text=True
    )


project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
for (platform, machine), tags in TARGETS.items():
    options = ["--print-build-identifiers", "--platform", platform, "--archs", machine]
    found = set(run("cibuildwheel", *options).split())
    if differing := found ^ {f"{python}-{tag}" for python in PYTHONS for tag in tags}:
        raise SystemExit(f"cibuildwheel's list and ours differ in {', '.join(sorted(differing))}")
    for tag, triple in tags.items():
        for version in sorted({f"3.{python[3:5]}" for python in PYTHONS}):
            options = ["--python-platform", triple, "--python-version", version]
            dependencies = "\n".join(project["dependencies"])
            run(
                "uv",
                "pip",
                "compile",
                "-q",
                "--only-binary=:all:",
                *options,
                "-",
                given=dependencies,
            )
        print(f"{tag}: {' '.join(PYTHONS)}")
