import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import epicore
from epicore._base.stream import Stream
from support import assert_distribution

SIZE = 400_000
NEVER = 2**63 - 1


@pytest.fixture
def stream():
    return Stream([1, 2, 3, 4])


def assert_follows(samples, distribution, cells=200):
    edges = np.unique(
        distribution.ppf(np.r_[1e-4, 1e-3, np.arange(1, cells) / cells, 0.999, 0.9999])
    )
    assert_distribution(
        np.searchsorted(edges, samples), np.diff(np.r_[0, distribution.cdf(edges), 1])
    )


def test_xoshiro256plusplus_gives_the_published_outputs(stream):
    stream.state = [1, 2, 3, 4]
    assert stream.bits(10).tolist() == [
        41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205,
        9973669472204895162, 14011001112246962877, 12406186145184390807,
        15849039046786891736, 10450023813501588000,
    ]  # fmt: skip


def test_seeding_gives_the_published_outputs_of_splitmix64():
    assert Stream([1234567] * 4).state == [
        6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431,
    ]  # fmt: skip
    assert Stream([1234567] * 4, 1).state[0] == 16408922859458223821


def test_neighbouring_streams_are_independent():
    firsts = np.array([Stream([0, 0, 0, 0], run).uniform(2) for run in range(40_000)])
    cells = (firsts * 8).astype(int)
    assert_distribution(8 * cells[::2, 0] + cells[1::2, 0], np.full(64, 1 / 64))
    assert_distribution(8 * cells[:, 0] + cells[:, 1], np.full(64, 1 / 64))


@pytest.mark.parametrize(
    ("state", "expected"), [([0, 1, 0, 0], 2.0**-53), ([0, 0, 0, 2**64 - 1], 1 - 2.0**-53)]
)
def test_uniform_reaches_neither_end(stream, state, expected):
    stream.state = state
    assert stream.uniform(1) == expected


def test_ziggurat_layers_have_equal_areas():
    table = (Path(epicore.get_include()) / "epicore" / "ziggurat_table.h").read_text()
    width = np.array(re.findall(r"\d+\.\d+", table), dtype=float)
    areas = width[1:-1] * np.diff(np.exp(-width[1:]))
    np.testing.assert_allclose(areas, np.full(255, (width[1] + 1) * np.exp(-width[1])), rtol=1e-12)


@pytest.mark.parametrize(
    ("sampler", "arguments", "distribution"),
    [
        ("uniform", (), stats.uniform()),
        ("exponential", (), stats.expon()),
        ("normal", (), stats.norm()),
        *[("gamma", (a,), stats.gamma(a)) for a in (0.05, 0.999, 1, 2.5, 1e6)],
        *[("poisson", (mean,), stats.poisson(mean)) for mean in (0.01, 3, 9.99, 10, 47.3, 1e9)],
        ("poisson", (1e15,), stats.norm(1e15, 1e15**0.5)),
        *[("geometric", (p,), stats.geom(p, loc=-1)) for p in (0.9, 0.1, 1e-12)],
        *[
            ("binomial", case, stats.binom(*case))
            for case in [
                (1, 0.3), (19, 0.5), (20, 0.5), (100, 0.93), (150, 0.3), (1000, 0.0101),
                (5000, 0.4), (8 * 10**9, 1e-10), (8 * 10**9, 2e-8), (8 * 10**9, 0.25),
            ]
        ],
        ("binomial", (2**52, 0.5), stats.norm(2.0**51, 2.0**25)),
    ],
)  # fmt: skip
def test_sampler_follows_its_distribution(stream, sampler, arguments, distribution):
    assert_follows(getattr(stream, sampler)(SIZE, *arguments), distribution)


def test_exponential_tail_beyond_the_ziggurat(stream):
    draws = stream.exponential(5 * SIZE)
    assert stats.kstest(draws[draws > 7] - 7, "expon").pvalue > 1e-3


@pytest.mark.parametrize("n", [3, 3 * 2**30, 3 * 2**62])
def test_below_has_no_modulo_bias(stream, n):
    draws = stream.below(60_000, n)
    assert_distribution((draws // (n // 3)).astype(int), [1 / 3] * 3)
    assert_distribution((draws % 3).astype(int), [1 / 3] * 3)


@pytest.mark.parametrize(
    ("sampler", "arguments", "expected"),
    [
        ("below", (0,), 0), ("below", (1,), 0),
        ("binomial", (0, 0.5), 0), ("binomial", (-1, 0.5), 0), ("binomial", (9, 0.0), 0),
        ("binomial", (9, 1.0), 9), ("binomial", (9, np.nan), 0), ("binomial", (9, 5e-324), 0),
        ("poisson", (0.0,), 0), ("poisson", (np.nan,), 0), ("poisson", (np.inf,), NEVER),
        ("geometric", (1.0,), 0), ("geometric", (0.0,), NEVER), ("geometric", (1e-300,), NEVER),
        ("gamma", (0.0,), np.nan), ("gamma", (np.inf,), np.nan), ("gamma", (np.nan,), np.nan),
    ],
)  # fmt: skip
def test_corners(stream, sampler, arguments, expected):
    np.testing.assert_array_equal(getattr(stream, sampler)(100, *arguments), expected)
