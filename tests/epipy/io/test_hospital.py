import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epipy as ep
from oracles.io import SAVINGS, save

HEADER = "dep,sexe,jour,hosp,rea,rad,dc\n"
ROWS = [
    f"{code},{sex},2020-04-0{day},{k * (100 * size + day)},{k},{k * day},{k * size}\n"
    for day in (1, 2, 3)
    for code, size in (("01", 1), ("2A", 2), ("971", 4))
    for sex, k in ((0, 3), (1, 1), (2, 2))
]
TEXT = HEADER + "".join(ROWS)
TOTALS = pd.DataFrame(
    {
        "hospitalized": [2109.0, 2118, 2127],
        "intensive_care": 9.0,
        "discharged": [9.0, 18, 27],
        "deaths": 21.0,
    },
    pd.date_range("2020-04-01", periods=3, name="date", unit="ns"),
)
FLOWS = "dep;jour;incid_hosp;incid_dc;incid_rad\n1;2020-04-02;1;2;6\n1;2020-04-01;5;0;1\n"
MAIN = "hospital/donnees-hospitalieres-covid19-2021-01-21-19h03.csv"


def assert_totals(table, expected=TOTALS):
    pd.testing.assert_frame_equal(table, expected, check_freq=False)


def read(folder, text, *arguments, **options):
    return ep.read_hospital(save(folder, text), *arguments, **options)


@pytest.mark.parametrize("saving", SAVINGS)
def test_any_saving_gives_the_same_totals(tmp_path, saving):
    assert_totals(read(tmp_path, SAVINGS[saving](TEXT)))


@settings(max_examples=15)
@given(st.permutations(ROWS), st.permutations(range(7)))
def test_the_order_of_rows_and_columns_is_free(tmp_path, rows, order):
    lines = [np.array(line.strip().split(","))[order] for line in [HEADER.upper(), *rows]]
    assert_totals(read(tmp_path, "\n".join(map(";".join, lines))))


@pytest.mark.parametrize(
    "spelling",
    [
        *(r"0\1/04/2020", r"4/\1/20", r"\1.4.2020", r"2020/4/\1", r"2020040\1", r"\1-Apr-20"),
        *(r"\1 avril 2020", r"April \1 2020", r"2020-04-0\1T23:30:00-05:00", r"0\1/04/2020 00:00"),
    ],
)
@pytest.mark.parametrize("rows", [0, 10], ids=["all", "mixed"])
def test_spellings_of_dates(tmp_path, spelling, rows):
    assert_totals(read(tmp_path, re.sub(r"2020-04-0(\d)", spelling, TEXT, count=rows)))


def test_a_french_spreadsheet(tmp_path):
    text = re.sub(r"2020-04-(\d+),(\d)(\d{3})", r"2020-04-\1,\2 \3", TEXT).replace(
        "\n01,", "\n1,", 4
    )
    text = re.sub(r"2020-04-(\d+)", r"\1/04/2020", text).replace(",", ";").replace("\n", "\r\n")
    content = f"Données\r\n{text}".encode("cp1252")
    assert_totals(read(tmp_path, content))
    assert_totals(read(tmp_path, content, "01"), read(tmp_path, TEXT, 1))


def test_doubtful_dates_in_other_files(tmp_path):
    text = "date,hospitalized,discharged,deaths\n01/02/2020,1,0,0\n"
    with pytest.raises(ValueError, match=r"line 2: '01/02/2020' .* dayfirst="):
        read(tmp_path, text)
    assert read(tmp_path, text, dayfirst=True).index[0] == pd.Timestamp("2020-02-01")
    assert read(tmp_path, text, dayfirst=False).index[0] == pd.Timestamp("2020-01-02")


def test_departments(tmp_path):
    assert read(tmp_path, TEXT, ["2a", 1, "01"])["hospitalized"].tolist() == [906, 912, 918]
    assert read(tmp_path, TEXT, "971")["deaths"].tolist() == [12] * 3
    for departments, cause in (("75", "no department '75'; .* '01'"), ([], "empty")):
        with pytest.raises(ValueError, match=cause):
            read(tmp_path, TEXT, departments)


def test_one_warning_tells_all_that_was_dropped(tmp_path):
    stale = ROWS[0].replace("303", "999")
    extra = ",0,2020-04-01,5,5,5,5\nNA,0,2020-04-02,5,5,5,5\nTotal,0,2020-04-01,9,9,9,9\n"
    with pytest.warns(UserWarning, match="dropped") as caught:
        assert_totals(read(tmp_path, HEADER + stale + extra + "".join(ROWS + ROWS[9:18])))
    (warning,) = caught
    assert warning.filename == __file__
    assert str(warning.message) == (
        "table.csv: dropped 1 row (line 5) of totals; dropped 2 rows (lines 3, 4) without a "
        "department; dropped 4 rows (lines 2, 15, 18, ...) repeated further down, "
        "1 with other counts"
    )


def test_the_sexes_are_added_only_if_there_is_no_total(tmp_path):
    with pytest.warns(UserWarning, match="'1', '2' were added up"):
        assert_totals(read(tmp_path, HEADER + "".join(ROWS[1::3] + ROWS[2::3])))


@pytest.mark.parametrize(
    ("rows", "unknown", "note"),
    [
        (ROWS[:9] + ROWS[18:], slice(None), "no row on 2020-04-02"),
        (ROWS[:12] + ROWS[13:], slice(None), "no row for '2A' on 2020-04-02"),
        ([*ROWS[:9], ROWS[9].replace("306", "NA"), *ROWS[10:]], 0, "no value of hospitalized"),
    ],
)
def test_a_partial_total_is_unknown_rather_than_low(tmp_path, rows, unknown, note):
    expected = TOTALS.copy()
    expected.iloc[1, unknown] = np.nan
    with pytest.warns(UserWarning, match=note):
        assert_totals(read(tmp_path, HEADER + "".join(rows)), expected)


@pytest.mark.parametrize("name", ["region", "age", "anything"])
@pytest.mark.parametrize("rows", [9, 27], ids=["one day", "three days"])
def test_strata_under_any_name_are_added_up(tmp_path, name, rows):
    text = HEADER.replace("dep", name) + "".join(ROWS[:rows])
    assert_totals(read(tmp_path, text), TOTALS[: rows // 9])


def test_a_row_for_the_world_is_not_counted_twice(tmp_path):
    text = "location,date,total_deaths\nA,2020-04-01,10\nB,2020-04-01,5\nWorld,2020-04-01,15\n"
    with pytest.warns(UserWarning, match=r"line 4\) of totals \('World'\)"):
        assert read(tmp_path, text, columns={"deaths": "total_deaths"})["deaths"].tolist() == [15]


def test_strata_that_some_days_lack(tmp_path):
    text = "date,age,deaths\n2020-04-01,old,9\n2020-04-01,young,1\n2020-04-02,old,7\n"
    with pytest.raises(ValueError, match="differ in 'age', and some days lack"):
        read(tmp_path, text, columns={"deaths": "deaths"})
    with pytest.warns(UserWarning, match="no row for 'young' on 2020-04-02"):
        table = read(tmp_path, text, columns={"deaths": "deaths", "department": "age"})
    np.testing.assert_array_equal(table["deaths"], [10, np.nan])


def test_a_revision_is_not_a_stratum(tmp_path):
    text = "date,sent,deaths\n2020-04-01,2020-04-02,5\n2020-04-01,2020-04-09,7\n"
    with pytest.warns(UserWarning, match="1 with other counts, which only 'sent' tell apart"):
        assert read(tmp_path, text, columns={"deaths": "deaths"})["deaths"].tolist() == [7]


def test_inserted_columns_are_ignored(tmp_path):
    text = re.sub(r"(,\w+,\w+\n)", r",NA,NA,NA\1", TEXT).replace(
        "NA,NA,NA", "HospConv,SSR_USLD,autres", 1
    )
    assert_totals(read(tmp_path, text))


def test_occupancy_is_rebuilt_from_flows(tmp_path):
    table = read(tmp_path, FLOWS, initial_occupancy=10)
    assert table[["hospitalized", "discharged", "deaths"]].to_numpy().tolist() == [
        [14, 1, 0],
        [7, 7, 2],
    ]
    assert "hospitalized" not in read(tmp_path, FLOWS)
    with pytest.raises(ValueError, match="at least 3, not 2"):
        read(tmp_path, FLOWS, initial_occupancy=2)
    with pytest.raises(ValueError, match="initial_occupancy is for"):
        read(tmp_path, TEXT, initial_occupancy=2)
    for bad in (np.nan, np.inf, -1, 2.5, 1e300):
        with pytest.raises(ValueError, match="initial_occupancy must be"):
            read(tmp_path, FLOWS, initial_occupancy=bad)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("rad,dc", "a,b", r"lacks the columns 'rad' \(discharged\), 'dc' \(deaths\)"),
        ("rea", "hosp", "2 columns named 'hosp'"),
        ("dep", "note", "several rows with different counts"),
        ("dep", "version", r"differ in the column 'version' \('01', '2A', '971'\)"),
        ("303", "30.3", "line 2: '30.3' in column 'hosp' is not a whole number"),
        ("303", "-303", "line 2: .* negative"),
        ("2020-04-01", "2020-04-31", "line 2: '2020-04-31' .* not a date"),
        ("2020-04-01", "43922", "line 2: .* spreadsheet's day number"),
    ],
)
def test_errors_name_the_cause(tmp_path, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, TEXT.replace(old, new, 1))


def test_the_national_file(reference_data):
    table = ep.read_hospital(reference_data / MAIN)
    assert (table["hospitalized"].idxmax(), table["hospitalized"].max()) == (
        pd.Timestamp("2020-11-16"),
        33_466,
    )
    raw = pd.read_csv(reference_data / MAIN, sep=";", dtype={"dep": str}).query("sexe == 0")
    np.testing.assert_array_equal(table, raw.groupby("jour")[["hosp", "rea", "rad", "dc"]].sum())


def test_other_editions(reference_data):
    folder = reference_data / "hospital"
    with pytest.warns(
        UserWarning, match=r"3 rows \(lines 2123, 2124, 2125\) without a department$"
    ):
        june = ep.read_hospital(folder / "covid_hospit_2020-06-30.csv")
    assert june.loc["2020-06-27", "hospitalized"] == 228 + 8487  # In two spellings of the date.
    assert ep.read_hospital(folder / "covid_hospit_2020-03-23.csv")["hospitalized"].iloc[-1] == 6954
    with pytest.raises(ValueError, match=r"'incid_hosp'.*'incid_rad'.*'incid_dc'"):
        ep.read_hospital(folder / "covid-hospit-incid-reg-2021-01-21-19h20.csv")
    regions = ep.read_hospital(
        folder / "covid-hospit-incid-reg-2021-01-21-19h20.csv",
        84,
        columns={"new_intensive_care": "incid_rea"},
    )
    assert regions["new_intensive_care"].iloc[0] == 44


def test_the_daily_flows(reference_data):
    path = reference_data / "hospital/donnees-hospitalieres-nouveaux-covid19-2020-04-23-19h00.csv"
    rebuilt = ep.read_hospital(path, initial_occupancy=2972)["hospitalized"]
    raw = pd.read_csv(path, sep=";").groupby("jour").sum()
    np.testing.assert_array_equal(
        rebuilt, 2972 + (raw.incid_hosp - raw.incid_rad - raw.incid_dc).cumsum()
    )


def test_italy(reference_data):
    path = reference_data / "hospital/dpc-covid19-ita-andamento-nazionale.csv"
    names = ["data", "totale_ospedalizzati", "terapia_intensiva", "dimessi_guariti", "deceduti"]
    table = ep.read_hospital(path, columns=dict(zip(["date", *TOTALS], names, strict=True)))
    assert len(table) == 373
    regions = path.with_name("dpc-covid19-ita-regioni-20200301.csv")
    day = ep.read_hospital(regions, columns={"date": "data", "hospitalized": names[1]})
    assert day["hospitalized"].tolist() == [779]
    assert table.loc["2021-03-02"].tolist() == [21897, 2327, 2426150, 98288]


@pytest.mark.parametrize("both", ["T", "Tous", "All", "both", "Total"])
def test_a_word_for_both_sexes_is_not_a_third_sex(tmp_path, both):
    assert_totals(read(tmp_path, TEXT.replace(",0,2020", f",{both},2020")))
