"""Reading files against pandas."""

import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import epipy as ep
from benchmarks.harness import Row, agree, best_of_turns


def write_hospital_file(path: Path, days: int) -> None:
    """Write a file with the form and, at 310 days, the size of the French one of January 2021."""
    rng = np.random.default_rng(1)
    codes = [f"{k:02}" for k in range(1, 96) if k != 20] + "2A 2B 971 972 973 974 976".split()  # noqa: SIM905
    dates = pd.date_range("2020-03-18", periods=days).strftime("%Y-%m-%d")
    keys = pd.MultiIndex.from_product(
        [dates, codes, ["0", "1", "2"]], names=["jour", "dep", "sexe"]
    )
    frame = keys.to_frame(index=False)[["dep", "sexe", "jour"]]
    size = rng.lognormal(0, 1.2, 3 * len(codes))
    shape = days, len(size)
    frame["hosp"], frame["rea"] = (rng.poisson(mean * size, shape).ravel() for mean in (60, 8))
    frame["rad"], frame["dc"] = (rng.poisson(r * size, shape).cumsum(0).ravel() for r in (2, 0.5))
    frame.to_csv(path, sep=";", index=False, quoting=2)


def hospital_calls(path: Path, days: int) -> list[Callable[[], object]]:
    write_hospital_file(path, days)
    table, frame = ep.read_hospital(path), pd.read_csv(path, sep=";")
    agree("patient-days", table["hospitalized"].sum(), frame["hosp"][frame["sexe"] == 0].sum(), 0)
    return [lambda: ep.read_hospital(path), lambda: pd.read_csv(path, sep=";")]


def write_cases_file(path: Path, countries: int) -> None:
    """Write 300 days of cumulative cases by country, in long form and with rows for the world."""
    dates = pd.date_range("2020-03-01", periods=300, name="date")
    totals = np.random.default_rng(1).poisson(50, (len(dates), countries)).cumsum(axis=0)
    frame = pd.DataFrame(totals, dates, [f"Country {k}" for k in range(countries)])
    frame["World"] = frame.sum(axis=1)
    frame.melt(var_name="location", value_name="total_cases", ignore_index=False).to_csv(path)


def cases_by_hand(path: Path) -> pd.Series:
    frame = pd.read_csv(path, parse_dates=["date"]).query("location != 'World'")
    totals = frame.groupby("date")["total_cases"].sum()
    return totals.diff().fillna(totals)


def cases_calls(path: Path, countries: int) -> list[Callable[[], object]]:
    write_cases_file(path, countries)
    agree("cases", ep.read_cases(path).std(), cases_by_hand(path).std(), 1e-12)
    return [lambda: ep.read_cases(path), lambda: cases_by_hand(path)]


def cases() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        calls = [call for n in (200, 2000) for call in cases_calls(Path(folder, f"{n}.csv"), n)]
        *small, large = best_of_turns(*calls[:3], turns=5)
    measured = f"{1e3 * small[0]:.0f} ms; pandas by hand {1e3 * small[1]:.0f} ms"
    yield Row("read_cases, 60,300 rows", measured, small[0] / small[1])
    growth = large / small[0]
    yield Row("read_cases, ten times the rows", "linear growth is 10", growth, at_most=12)


def hospital() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        calls = [call for n in (310, 3100) for call in hospital_calls(Path(folder, f"{n}.csv"), n)]
        seconds = best_of_turns(*calls, turns=5)
    timings = {310: seconds[:2], 3100: seconds[2:]}
    for days, (ours, theirs) in timings.items():
        measured = f"{1e3 * ours:.0f} ms; pandas.read_csv {1e3 * theirs:.0f} ms"
        target = 3 if days == 310 else None
        yield Row(f"read_hospital, {303 * days:,} rows", measured, ours / theirs, at_most=target)
    growth = timings[3100][0] / timings[310][0]
    yield Row("read_hospital, ten times the rows", "linear growth is 10", growth, at_most=12)


def pairs(n: int) -> pd.DataFrame:
    """Return `n` rows that serve as edges, as contacts and as flows."""
    rng = np.random.default_rng(1)
    source = rng.integers(0, 1000, n)
    target = (source + rng.integers(1, 1000, n)) % 1000
    return pd.DataFrame({"time": 20 * np.arange(n), "source": source, "target": target, "flow": 7})


def other_readers() -> Iterator[Row]:
    readers = {
        "read_network": ep.read_network,
        "read_contacts": lambda path: ep.read_contacts(path, duration=20),
        "read_mobility": ep.read_mobility,
        "read_population": lambda path: ep.read_population(path, columns=("time", "flow")),
    }
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        paths = [Path(folder, f"{n}.csv") for n in (30_000, 300_000)]
        for path in paths:
            pairs(int(path.stem)).to_csv(path, index=False)
        for name, read in readers.items():
            small, large = best_of_turns(*(partial(read, path) for path in paths), turns=3)
            measured = f"{1e3 * small:.0f} ms for 30,000 rows"
            yield Row(f"{name}, ten times the rows", measured, large / small, at_most=12)


def rows() -> Iterator[Row]:
    yield from hospital()
    yield from cases()
    yield from other_readers()
