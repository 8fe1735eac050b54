"""Run the benchmarks named on the command line, or all, and print a Markdown table for each."""

import argparse
import importlib
from pathlib import Path

names = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="name", help=f"any of: {', '.join(names)}")
chosen = parser.parse_args().names or names
if unknown := set(chosen) - set(names):
    parser.error(f"no benchmark named {', '.join(sorted(unknown))}")

for name in chosen:
    print(f"\n## {name}\n\n| case | measured | figure | target | met |\n|---|---|---|---|---|")
    for row in importlib.import_module(f"benchmarks.bench_{name}").rows():
        print(row, flush=True)
