import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epipy as ep
from oracles.io import SAVINGS, save

PLACES = ["01", "2A", "Évry"]
MATRIX = [[0, 12.5, 3], [7, 0, 0], [0.25, 1400, 9]]
SQUARE = ",01,2A,Évry\n01,0,12.5,3\n2A,7,0,0\nÉvry,0.25,1400,9\n"
LONG = "from,to,n\n2A,01,7\n01,2A,12.5\n01,Évry,3\nÉvry,01,0.25\nÉvry,2A,1400\nÉvry,Évry,9\n"
INSEE = "mobility/MouvementsPopulation_confinement2020.csv"


def assert_flows(frame, places=PLACES, matrix=MATRIX):
    assert list(frame.index) == list(frame.columns) == places
    np.testing.assert_allclose(frame.to_numpy(), matrix, rtol=1e-15)


@pytest.mark.parametrize("saving", SAVINGS)
def test_any_saving_gives_the_same_flows(tmp_path, saving):
    assert_flows(ep.read_mobility(save(tmp_path, SAVINGS[saving](LONG))))
    if saving != "header again":  # Lists are joined end to end; matrices are not.
        assert_flows(ep.read_mobility(save(tmp_path, SAVINGS[saving](SQUARE))))


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("0,1.5\n2,0\n", ["0", "1"]),
        ("a,b\n0,1.5\n2,0\n", ["a", "b"]),
        ("10,20\n0,1.5\n2,0\n", ["10", "20"]),
        ("a,0,1.5\nb,2,0\n", ["a", "b"]),
        ('"a" "b"\n"a" 0 1.5\n"b" 2 0\n', ["a", "b"]),
        ("from/to,b,a\na,1.5,\nb,,2\n", ["a", "b"]),
        (",X01,X02\n01,0,1.5\n02,2,0\n", ["01", "02"]),
        (",01,02\n1,0,1.5\n2,2,0\n", ["01", "02"]),
        (",20,10\n20,,1.5\n10,2,\n", ["20", "10"]),
        (",home,work\nhome,0,1.5\nwork,2,0\n", ["home", "work"]),
        ("mode,from,to,n\nAll,a,b,1.5\nAll,b,a,2\n", ["a", "b"]),
        ("ori,dest,amount\n01000,02000,1.5\n02000,01000,2\n", ["01000", "02000"]),
        ("a b 1,5\nb a 2,0\n", ["a", "b"]),
        ("FLOW,Destination,Origin\n1.5,10,9\n2,9,10\n", ["9", "10"]),
        ("from,to,n\n9.0,10.0,1.5\n1e+01,9,2\n", ["9", "10"]),
        ("from,to,n\nFR,NA,1.5\nNA,FR,2\n", ["FR", "NA"]),
    ],
)
def test_other_forms(tmp_path, text, places):
    assert_flows(ep.read_mobility(save(tmp_path, text)), places, [[0, 1.5], [2, 0]])


def test_a_symmetric_matrix_is_not_taken_for_one_with_labels(tmp_path):
    matrix = np.array([[0, 5, 2, 7], [5, 0, 1, 1], [2, 1, 0, 3], [7, 1, 3, 0]])
    np.savetxt(tmp_path / "m.txt", matrix, fmt="%d")
    assert_flows(ep.read_mobility(tmp_path / "m.txt"), list("0123"), matrix)


@pytest.mark.parametrize("blank", ["", "NA", "nan", "-"])
@pytest.mark.parametrize("first", [["0.1", "0.2", "0.4"], ["50", "20", "70"]])
def test_an_empty_diagonal_does_not_turn_flows_into_labels(tmp_path, blank, first):
    a, b, c = first
    rest = f",{a},{b},{c}\n{a},{blank},3,4\n{b},3,{blank},9\n{c},4,9,{blank}\n"
    inner = np.array([[0, 3, 4], [3, 0, 9], [4, 9, 0]])
    whole = np.pad(inner.astype(float), (1, 0))
    whole[0, 1:] = whole[1:, 0] = list(map(float, first))
    with pytest.raises(ValueError, match="may be labels or flows"):
        ep.read_mobility(save(tmp_path, blank + rest))
    assert_flows(ep.read_mobility(save(tmp_path, "place" + rest)), first, inner)
    assert_flows(ep.read_mobility(save(tmp_path, "0" + rest)), list("0123"), whole)


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (",a,b,Total\na,0,3,3\nb,2,0,2\nTotal,2,3,5\n", r"line 4\) of totals; .* column 'Total'"),
        (",a,b,All\na,0,3,3\nb,2,0,2\nAll,2,3,5\n", "column 'All'"),
        ("from,to,n\na,b,3\nb,a,2\nTotal,,5\n", "of totals"),
        ("from,to,n\na,b,1\nb,a,2\na,b,2\n", r"added 1 row \(line 4\)"),
        ("from,to,mode,n\na,b,bus,1\nb,a,bus,2\na,b,car,2\n", "differ in 'mode'"),
        ("from,to,n\na,b,3\nb,a,2\nb,a,NA\n", "missing values as 0"),
    ],
)
def test_what_is_mended_is_reported(tmp_path, text, note):
    with pytest.warns(UserWarning, match=note) as caught:
        assert_flows(ep.read_mobility(save(tmp_path, text)), ["a", "b"], [[0, 3], [2, 0]])
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (",a,b,c\na,0,1,1\nb,1,0,1\nd,1,1,0\n", "only a row for 'd', and only a column for 'c'"),
        (",a,b,b\na,0,1,1\nb,1,0,1\n", "label 'b' more than once"),
        ("0,5,2\n3,0,1\n4,4,0\n", "3 by 3 matrix or a list of pairs"),
        ("0,1,2\n0,5,2\n3,0,1\n4,4,0\n", "3 by 3 matrix or a list of pairs"),
        ("0,11,12,13\n11,0,1,2\n12,3,0,4\n13,5,6,0\n", "may be labels or flows"),
        ("x,y,z\na,b,1\nb,a,2\n", r"'x', 'y', 'z'; pass columns="),
        ("from,to,am,pm\na,b,1,2\n", r"\('from', 'to', flow\), .* one of 'am', 'pm'"),
        ("i,wi,j,wj,fij\n1,50,2,8,12\n2,8,1,50,3\n", r"'j', flow\), .* one of 'wi', 'wj', 'fij'"),
        (",,102,103\n101,0,5,7\n102,4,0,9\n103,6,8,0\n", "line 1: .* one lacks '101'"),
        (",101,102,103\n101,0,5,7\n,4,0,9\n103,6,8,0\n", "one lacks '102'"),
        (",a,,c\na,0,5,7\nb,4,0,9\nc,6,8,0\n", "only a row for 'b'"),
        ("from,to,n\na,b,1\n\nb,a,-2\n", "line 4: '-2' in column 'n' is negative"),
        ("from,to,n\na,b,1\n,a,2\n", "line 3: the empty cell in column 'from'"),
        ("from,to,n\n1.2E+13,5,1\n", "line 2: '1.2E.13' in column 'from' is not a label"),
    ],
)
def test_doubts_are_errors(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        ep.read_mobility(save(tmp_path, text))


@pytest.mark.parametrize("part", [np.s_[:-1], np.s_[:, :-1]], ids=["row", "column"])
def test_a_matrix_that_lacks_a_part_is_not_read_silently(tmp_path, part):
    matrix = np.random.default_rng(1).permutation(36).reshape(6, 6)[part]
    np.savetxt(tmp_path / "m.txt", matrix, fmt="%d")
    with pytest.warns(UserWarning, match="was taken for labels"):
        ep.read_mobility(tmp_path / "m.txt")
    np.savetxt(tmp_path / "m.txt", matrix / 7)
    with pytest.raises(ValueError, match="is not square"):
        ep.read_mobility(tmp_path / "m.txt")


def test_a_year_in_the_header_is_not_a_population(tmp_path):
    path = save(tmp_path, "country,2020\nFR,500\n")
    with pytest.raises(ValueError, match=r"line 1: .* columns=\('country', '2020'\)"):
        ep.read_population(path)
    assert ep.read_population(path, columns=("country", "2020")).to_dict() == {"FR": 500}
    assert len(ep.read_population(path, columns=(0, 1))) == 2


def test_labels_that_look_alike_are_reported(tmp_path):
    with pytest.warns(UserWarning, match="'PARIS' and 'Paris' look alike"):
        ep.read_mobility(save(tmp_path, "from,to,n\nParis,Lyon,1\nPARIS,Lyon,2\n"))


def test_population_is_matched_by_code(tmp_path):
    flows = save(tmp_path, LONG)
    sizes = save(tmp_path, "name;pop;code\nx;2 000;Évry\ny;100;1\nz;70;2A\n", "sizes.csv")
    for population in (sizes, ep.read_population(sizes), {"2A": 70, 1: 100, "Évry": 2000}):
        rates = ep.read_mobility(flows, population=population)
        assert_flows(rates, matrix=MATRIX / np.array([[100], [70], [2000]]))


def test_population_that_does_not_match(tmp_path):
    path, sizes = save(tmp_path, LONG), dict.fromkeys(PLACES, 10)
    with pytest.warns(UserWarning, match="has '75', which the flows lack"):
        ep.read_mobility(path, population=sizes | {"75": 1})
    with pytest.raises(ValueError, match="leaving '2A', where the population is 0"):
        ep.read_mobility(path, population=sizes | {"2A": 0})
    for bad in (np.nan, np.inf, -1):
        with pytest.raises(ValueError, match=r"population\['2A'\] must be"):
            ep.read_mobility(path, population=sizes | {"2A": bad})
    with pytest.raises(ValueError, match="'01' more than once"):
        ep.read_mobility(path, population=pd.Series(1, [*PLACES, "01"]))
    with pytest.raises(ValueError, match=r"line 3: 'a' .* second time"):
        ep.read_population(save(tmp_path, "code,pop\na,1\na,2\n"))
    with pytest.raises(ValueError, match="columns="):
        ep.read_population(save(tmp_path, "code,men,women\na,1,2\n"))


def test_thousands_of_places_are_sparse(tmp_path):
    n = 2001
    text = "".join(f"{k:05},{(k + 1) % n:05},{k + 1}\n" for k in range(n))
    flows = ep.read_mobility(save(tmp_path, text))
    assert set(flows.dtypes) == {pd.SparseDtype(float, 0)}
    matrix = flows.sparse.to_coo().tocsr()
    assert matrix.nnz == n
    np.testing.assert_array_equal(matrix[range(n), np.roll(range(n), -1)], [range(1, n + 1)])


@given(st.lists(st.floats(0, 1e300), min_size=16, max_size=16), st.sampled_from(",;\t "))
def test_what_pandas_writes_is_read_back_exactly(tmp_path, values, separator):
    frame = pd.DataFrame(np.reshape(values, (4, 4)), *[["01", "1", "a b", 'q"']] * 2)
    frame.to_csv(tmp_path / "m.csv", sep=separator, index_label="from")
    read = ep.read_mobility(tmp_path / "m.csv", decimal=".")
    pd.testing.assert_frame_equal(read, frame, check_names=False, check_exact=True)


def test_kansas(reference_data):
    folder = reference_data / "mobility"
    rates = ep.read_mobility(folder / "kansas_od.csv", population=folder / "kansas_mass.csv")
    sizes = ep.read_population(folder / "kansas_mass.csv")[rates.index].to_numpy()
    beta, moves = np.where(sizes > 100_000, 0.5, 0.15), rates.to_numpy()
    outflow = 0.25 * np.eye(105) - moves.T + np.diag(moves.sum(axis=1))
    r0 = abs(np.linalg.eigvals(np.diag(beta) @ np.linalg.inv(outflow))).max()
    assert r0 == pytest.approx(1.9495803270, abs=1e-9)


def test_insee(reference_data):
    path, sizes = reference_data / INSEE, reference_data / "mobility/pop2020.csv"
    columns = ("departementRes", "departementPres", "presentPop_pendant_confinement")
    with pytest.raises(ValueError, match=r"has '2AB', which .* has '2A', '2B', which"):
        ep.read_mobility(path, columns=columns, population=sizes)
    sizes = ep.read_population(sizes)
    sizes["2AB"] = sizes.pop("2A") + sizes.pop("2B")
    rates = ep.read_mobility(path, columns=columns, population=sizes)
    assert rates.shape == (95, 95)
    assert rates.loc["01", "03"] == 200 / 656955


def test_contact_matrix(reference_data):
    path = reference_data / "mobility/france_prem_2021_contacts_all.csv"
    assert_flows(ep.read_mobility(path), [*map(str, range(16))], np.loadtxt(path, delimiter=","))


def test_shares_of_a_file_that_counts_those_who_stay(tmp_path):
    path = save(tmp_path, "from,to,n\na,a,60\na,b,30\na,c,10\nb,b,5\n")
    expected = np.array([[0.6, 0.3, 0.1], [0, 1, 0], [0, 0, 1]])
    assert_flows(ep.read_mobility(path, shares=True), list("abc"), expected)
    part_time = ep.read_mobility(path, shares=True, time_away=0.25)
    assert_flows(part_time, list("abc"), 0.25 * expected + 0.75 * np.eye(3))
    with pytest.raises(ValueError, match="shares=True"):
        ep.read_mobility(path, time_away=0.25)


def test_shares_of_a_file_of_those_who_leave(tmp_path):
    path = save(tmp_path, "from,to,n\na,b,30\nb,a,5\n")
    with pytest.raises(ValueError, match="those who stay in 'a', 'b'; pass population="):
        ep.read_mobility(path, shares=True)
    shares = ep.read_mobility(path, shares=True, population={"a": 120, "b": 10})
    assert_flows(shares, ["a", "b"], [[0.75, 0.25], [0.5, 0.5]])
    with pytest.raises(ValueError, match="more people leaving 'b' than live there"):
        ep.read_mobility(path, shares=True, population={"a": 120, "b": 4})


def test_labels_for_a_matrix_without_any(tmp_path):
    path = save(tmp_path, "0,1.5\n2,0\n")
    assert_flows(ep.read_mobility(path, labels=["x", "y"]), ["x", "y"], [[0, 1.5], [2, 0]])
    with pytest.raises(ValueError, match="1 values for the 2 rows"):
        ep.read_mobility(path, labels=["x"])
    with pytest.raises(ValueError, match="labels of its own"):
        ep.read_mobility(save(tmp_path, SQUARE), labels=["x", "y", "z"])


def test_age_bands(tmp_path):
    path = save(tmp_path, "age,pop\n0,1\n1-4,2\n10 to 14,8\n5-9,4\n15+,16\n")
    ages = ep.read_population(path, age_bands=[0, 5, 15])
    assert ages.to_dict() == {"0-4": 3, "5-14": 12, "15+": 16}
    for bands, cause in (([0, 7], "'5-9'"), ([0, 20], r"'15\+'"), ([1, 5], "'0'")):
        with pytest.raises(ValueError, match=f"the ages {cause} of table.csv do not lie in one"):
            ep.read_population(path, age_bands=bands)
    with pytest.raises(ValueError, match="'0-9' overlap"):
        ep.read_population(save(tmp_path, "age,pop\n0-9,3\n5-9,1\n"), age_bands=[0, 10])


def test_france_by_age_and_department(reference_data):
    folder = reference_data / "mobility"
    ages = ep.read_population(folder / "france_age_distribution.csv", age_bands=range(0, 80, 5))
    home = ep.read_mobility(folder / "france_prem_2021_contacts_home.csv", labels=ages.index)
    people = ep.read_population(folder / "pop2020.csv", merge={"2AB": ["2A", "2B"]})
    shares = ep.read_mobility(reference_data / INSEE, columns=(0, 2, 4), shares=True)
    assert ages["0-4"] == 637922 + 687880 + 704236 + 663141 + 680408
    assert home.loc["0-4", "5-9"] == 0.59474
    assert set(people.index) == set(shares.index)
    assert people.sum() == pd.read_csv(folder / "pop2020.csv")["pop"].sum()
    np.testing.assert_allclose(shares.sum(axis=1), 1)
