"""Record the interface of a release, and pickles that it writes, for tests/test_release.py.

Run this with the release installed, and not with the working tree.
"""

import json
import pickle
import sys
import zipfile
from pathlib import Path

import matplotlib

import epipy as ep

TESTS = Path(__file__).parents[1] / "tests"


def main() -> None:
    matplotlib.use("Agg")
    sys.path.insert(0, str(TESTS))
    from release import cases, interface

    folder = TESTS / "release" / ep.__version__
    folder.mkdir(exist_ok=True)
    for part in (interface.exports, interface.signatures, interface.declarations):
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part().items()]
        (folder / f"{part.__name__}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    with zipfile.ZipFile(folder / "pickles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, case in cases.CASES.items():
            thing = case.build()
            # Asking first fills the caches, which then go into the pickle.
            archive.writestr(f"{name}.json", json.dumps(cases.answers(name, thing)))
            archive.writestr(f"{name}.pickle", pickle.dumps(thing))


if __name__ == "__main__":
    main()
