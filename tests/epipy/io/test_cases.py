import datetime
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epipy as ep
from oracles.io import SAVINGS, save

NAN = np.nan
LONG = "date,region,cases\n" + "".join(
    f"2020-04-0{day},{region},{count}\n"
    for region, counts in (("Évry", (0, 4, 1)), ("Nord", (2, 1, 7)))
    for day, count in enumerate(counts, 1)
)
WIDE = "Province/State,Country/Region,Lat,Long,1/22/20,1/23/20,1/24/20\n"
WIDE += ",A,10.5,20,0,2,5\n,B,11,21,1,1,4\n"


def read(folder, text, note=None, **options):
    if note is None:
        return ep.read_cases(save(folder, text), **options)
    with pytest.warns(UserWarning, match=note) as caught:
        cases = ep.read_cases(save(folder, text), **options)
    assert [warning.filename for warning in caught] == [__file__]
    return cases


def assert_cases(cases, values, start="2020-04-01", freq="D"):
    np.testing.assert_array_equal(cases, values)
    expected = pd.date_range(start, periods=len(values), freq=freq, name="date", unit="ns")
    pd.testing.assert_index_equal(cases.index, expected)
    assert cases.index.freq == expected.freq


def daily(header, *columns):
    """Return a table from its columns of counts; None leaves out the row."""
    labels, series = columns[::2], columns[1::2]
    return f"date,{header}\n" + "".join(
        f"2020-04-{day:02},{label}{',' * bool(label)}{count}\n"
        for label, counts in zip(labels, series, strict=True)
        for day, count in enumerate(counts, 1)
        if count is not None
    )


@pytest.mark.parametrize("saving", SAVINGS)
def test_any_saving_gives_the_same_cases(tmp_path, saving):
    assert_cases(read(tmp_path, SAVINGS[saving](LONG)), [2, 5, 8])
    assert_cases(read(tmp_path, SAVINGS[saving](WIDE)), [1, 2, 6], "2020-01-22")


def test_by_and_where(tmp_path):
    table = read(tmp_path, LONG, by="Region")
    assert (table.columns.tolist(), table.columns.name) == (["Nord", "Évry"], "region")
    assert_cases(table, [[2, 0], [1, 4], [7, 1]])
    assert_cases(read(tmp_path, LONG, where={"region": "nord"}), [2, 1, 7])
    wide = read(tmp_path, WIDE, by=["Country/Region", "Lat"], where={1: ["B"]})
    assert wide["B", "11"].tolist() == [1, 0, 3]
    with pytest.raises(ValueError, match=r"no region 'Nrod'; did you mean 'Nord'"):
        read(tmp_path, LONG, where={"region": "Nrod"})


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("id,onset\n1,{0}\n2,{0}\n3,{1}\n", {}),
        ("onset\n{0}\n{0}\n{1}\n", {}),
        ("date of onset\n{0} 10:00\n{0} 11:00\n{1} 09:00\n", {}),
        ("{0}\n{0}\n{1}\n", {}),
        ("name,sex,date\nann,f,{0}\nbo,m,{0}\ncy,m,{1}\n", {}),
        ("case_id,date,age,hospitalised,ct\n1,{0},30,1,20.5\n2,{0},41,0,22\n3,{1},7,1,19\n", {}),
        ("date_onset,date_death,weight\n{0},,70\n{0},{1},80\n{1},2020-05-01,60\n", {"date": 0}),
        ("date,dose\n{0},7\n{0},8\n{1},9\n", {"count": False}),
        ("onset,age,days_in_hospital\n{0},30,4\n{0},41,0\n{1},7,9\n", {}),
        ("case_ID,infector,date\n1,3,{0}\n2,3,{0}\n3,7,{1}\n", {}),
        ("date_of_onset,date_of_death\n{0},{1}\n{0},2020-05-01\n{1},\n", {}),
        ("year,month,day,sex\n2020,4,1,f\n2020,4,1,f\n2020,4,3,m\n", {}),
    ],
)
def test_line_lists(tmp_path, text, options):
    assert_cases(read(tmp_path, text.format("2020-04-01", "2020-04-03"), **options), [2, 0, 1])


def test_strata_that_look_alike_are_reported(tmp_path):
    read(tmp_path, LONG + "2020-04-03,Nord.,1\n", "look alike", by="region", missing="zero")


def test_a_line_list_reports_undated_and_repeated_people(tmp_path):
    text = "id,onset,sex\n1,2020-04-01,f\n2,NA,m\n1,2020-04-02,m\n"
    note = r"line 3\) without a date; counted 1 row \(line 2\) with the id"
    assert_cases(read(tmp_path, text, note, by="sex"), [[1, 0], [0, 1]])


@pytest.mark.parametrize(
    ("header", "row", "start", "note"),
    [
        ("week", "2020-W{}", "2020-03-02", None),
        ("Semaine", "2020-S{}", "2020-03-02", None),
        ("year_week", "2020-{}", "2020-03-02", None),
        ("epiweek", "2020{}", "2020-03-01", None),
        ("MMWR_YEAR,MMWR_WEEK", "2020,{}", "2020-03-01", None),
        ("iso_year,iso_week", "2020,{}", "2020-03-02", None),
        ("year,week", "2020,{}", "2020-03-02", "took the weeks for ISO weeks"),
    ],
)
def test_weeks(tmp_path, header, row, start, note):
    text = f"{header},cases\n{row.format(11)},5\n{row.format(10)},2\n"
    assert_cases(read(tmp_path, text, note), [2, 5], start, "7D")
    assert_cases(read(tmp_path, text, weeks="mmwr"), [2, 5], "2020-03-01", "7D")


@pytest.mark.parametrize(("system", "shift"), [("iso", 0), ("mmwr", 1)])
def test_every_week_of_a_calendar_cycle(system, shift):
    # A week belongs to the year of its fourth day, and is counted from the first such week.
    starts = pd.date_range(datetime.date(2001, 1, 1) - datetime.timedelta(shift), "2030", freq="7D")
    fourth = starts + pd.Timedelta(days=3)
    frame = pd.DataFrame({"year": fourth.year, "week": (fourth.day_of_year + 6) // 7, "cases": 1})
    assert_cases(ep.read_cases(frame), [1] * len(starts), starts[0], "7D")
    assert_cases(ep.read_cases(frame, weeks=system), [1] * len(starts), starts[0], "7D")


def test_weekly_and_monthly_dates(tmp_path):
    text = "date,cases\n2020-04-05,3\n2020-04-12,0\n2020-04-26,1\n"
    assert_cases(read(tmp_path, text, "missing on 2020-04-19"), [3, 0, NAN, 1], "2020-04-05", "7D")
    for text in (
        "month,cases\n2020-01,3\n2020-02,1\n2020-03,2\n",
        "year,month,cases\n2020,1,3\n2020,2,1\n2020,3,2\n",
        "date,cases\n2020-01-31,3\n2020-02-29,1\n2020-03-31,2\n",
    ):
        assert_cases(read(tmp_path, text), [3, 1, 2], "2020-01-01", "MS")


@pytest.mark.parametrize(
    "total", ["World", "Total", "All ages", "Europe (total)", "00+", "Anywhere"]
)
def test_totals_are_not_counted_twice(tmp_path, total):
    text = daily("place,cases", "A", [1, 4, 2], "B", [2, 0, 1], total, [4, 5, 4], "C", [1] * 3)
    assert_cases(read(tmp_path, text, r"3 rows \(lines 8, 9, 10\) of totals"), [4, 5, 4])
    assert read(tmp_path, text, "of totals", by="place").columns.tolist() == list("ABC")
    assert_cases(read(tmp_path, text, where={"place": total}), [4, 5, 4])


def test_a_row_that_is_nearly_a_total_is_reported(tmp_path):
    text = daily("place,cases", "A", [100, 40], "B", [30, 10], "Both together", [131, 50])
    read(tmp_path, text, "'Both together' in 'place' was added .* close to their sum")


def test_totals_over_two_strata(tmp_path):
    counts = {"A,young": 1, "A,old": 2, "A,All": 3, "B,All": 4, "Total,": 7}
    text = daily("place,age,cases", *itertools.chain(*((k, [n, n]) for k, n in counts.items())))
    assert_cases(read(tmp_path, text, "of totals"), [7, 7])
    margins = daily("sex,age,cases", "f,All", [1], "m,All", [2], "All,0-9", [1], "All,10+", [2])
    with pytest.raises(ValueError, match="in several ways"):
        read(tmp_path, margins)
    assert_cases(read(tmp_path, margins, where={"sex": "All"}), [3])


def test_our_world_in_data(tmp_path):
    text = daily(
        "iso_code,continent,location,total_cases,new_cases,population",
        *("FRA,Europe,France", ["1,1,67", "4,3,67"], "OWID_KOS,Europe,Kosovo", ["2,2,2", "2,0,2"]),
        *("JPN,Asia,Japan", ["5,5,126", "6,1,126"], "OWID_INT,,International", ["1,1,", "1,0,"]),
        *("OWID_EUR,,Europe", ["3,3,69", "6,3,69"], "OWID_ASI,,Asia", ["5,5,126", "6,1,126"]),
        *("OWID_HIC,,High income", ["6,6,193", "10,4,193"], "OWID_WRL,,World", ["9,9,", "13,4,"]),
    )
    assert_cases(read(tmp_path, text, "of totals"), [9, 4])
    assert_cases(read(tmp_path, text, "of totals", count="total_cases"), [9, 4])
    assert read(tmp_path, text, "of totals", by="iso_code").sum().sum() == 13
    assert read(tmp_path, text, "of totals", by="continent").sum().tolist() == [1, 6, 6]
    assert_cases(read(tmp_path, text, where={"continent": "Europe"}), [3, 3])


def test_continents_beside_countries_are_kept(tmp_path):
    text = daily("place,cases", "Europe", [9, 7], "China", [3, 1])
    assert_cases(read(tmp_path, text, "added 'Europe' to the other rows"), [12, 8])


def test_cases_and_deaths_are_not_added_up(tmp_path):
    text = daily("kind,count", "cases", [9, 7], "deaths", [3, 1])
    with pytest.raises(ValueError, match=r"'kind' \('cases', 'deaths'\).* where="):
        read(tmp_path, text)
    assert_cases(read(tmp_path, text, where={"kind": "cases"}), [9, 7])


def test_the_new_york_times(tmp_path):
    text = daily(
        "state,fips,cases,deaths", "A,01", ["1,0", "3,0", "9,1"], "B,02", [None, "2,0", "2,0"]
    )
    assert_cases(read(tmp_path, text), [1, 4, 6])
    assert_cases(read(tmp_path, text, by="state"), [[1, 0], [2, 2], [6, 0]])


def test_the_robert_koch_institute(tmp_path):
    text = (
        "IdLandkreis,Altersgruppe,Meldedatum,Refdatum,NeuerFall,AnzahlFall,AnzahlTodesfall\n"
        "1001,A15-A34,2020-04-01,2020-03-28,0,2,0\n1001,A15-A34,2020-04-01,2020-03-30,0,1,0\n"
        "1002,A80+,2020-04-01,2020-03-30,-1,-1,0\n1002,A80+,2020-04-02,2020-03-30,1,4,1\n"
    )
    with pytest.raises(ValueError, match="dates in 'Meldedatum', 'Refdatum'; choose one"):
        read(tmp_path, text)
    assert_cases(read(tmp_path, text, "withdrawn", date="Meldedatum"), [3, 4])


def test_a_sparse_table_may_have_zeros_beside_its_other_counts(tmp_path):
    rows = {"A": ["1,0", None, "1,1"], "B": [None, "2,1"], "C": ["1,1"], "D": [None, None, "1,0"]}
    text = daily("r,cases,deaths", *itertools.chain(*rows.items()))
    assert_cases(read(tmp_path, text, count="deaths"), [1, 1, 1])


def test_counts_that_never_fall_are_asked_about(tmp_path):
    text = daily("cases", "", np.arange(1, 11) ** 2)
    with pytest.raises(ValueError, match="seldom or never fall; pass cumulative=True"):
        read(tmp_path, text)
    assert_cases(read(tmp_path, text, cumulative=True), np.arange(1, 20, 2))
    assert_cases(read(tmp_path, text, cumulative=False), np.arange(1, 11) ** 2)
    read(tmp_path, daily("cases", "", range(6)), "never fall, and were taken as new")
    assert_cases(read(tmp_path, daily("total_cases", "", [5, 2, 7, 3, 1])), [5, 2, 7, 3, 1])


def test_corrections(tmp_path):
    text = daily("cumulative", "", [2, 10, 12, 9, 15])
    assert_cases(
        read(tmp_path, text, "falls on 2020-04-04, by up to 3; .* 2 earlier"), [2, 7, 0, 0, 6]
    )
    assert_cases(read(tmp_path, text, corrections="keep"), [2, 8, 2, -3, 6])
    read(tmp_path, daily("cumulative", "", [500, 502, 505]), "first total, 500, counts as new")


@pytest.mark.parametrize(
    ("text", "default", "note", "zero"),
    [
        (daily("cases", "", [1, None, 2]), [1, 0, 2], "taken as no case", [1, 0, 2]),
        (daily("cases", "", [90, None, 80]), [90, NAN, 80], "missing on 2020-04-02", [90, 0, 80]),
        (daily("cases", "", [0, None, 2]), [0, NAN, 2], "missing on 2020-04-02", [0, 0, 2]),
        (daily("cases", "", ["X", 1, ""]), [NAN, 1, NAN], "missing on 2 dates", [0, 1, 0]),
        (daily("cum", "", [1, None, 6]), [1, NAN, 5], "the next report has", [1, 0, 5]),
        (daily("r,cases", "A", [0, 1, 1], "B", [2, None, 1]), [2, NAN, 2], "missing", [2, 1, 2]),
        (daily("r,cases", "A", [3, 1, 1], "B", [2, None, 1]), [5, 1, 2], None, [5, 1, 2]),
        (daily("r,cases", "A", [0, 1, 1], "B", [2]), [2, 1, 1], "'B' end before", [2, 1, 1]),
        (daily("r,cases", "A", [0, 1], "B", ["X", "X"]), [0, 1], "sums lack 'B'", [0, 1]),
        (daily("r,cum", "A", [0, 1, 2], "B", [2, None, 5]), [2, 1, 4], "next report", [2, 1, 4]),
    ],
)
def test_no_case_or_no_report(tmp_path, text, default, note, zero):
    assert_cases(read(tmp_path, text, note), default)
    assert_cases(read(tmp_path, text, missing="zero"), zero)


def test_no_report_on_request(tmp_path):
    assert_cases(read(tmp_path, daily("cases", "", [1, None, 2]), missing="nan"), [1, NAN, 2])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("date,cases\n2020-01,5\n2020-02,5\n", "took the dates for months"),
        (daily("r", "", ["A", "A"], "", ["B", "B"]), "counted each row as one case"),
        (LONG + "\nSource: the ministry\n", r"line 9\) of notes under the table"),
        (
            daily("r,cases", "A", [10, 30], "B", [20, 40], "C", [30, 70]),
            "'C' .* close to their sum",
        ),
        (daily("cases_7day_sum", "", [9, 7]), "took 'cases_7day_sum' for new cases"),
        (daily("sent,cases", "2020-04-05", [5, 1], "2020-04-06", [7, 2]), "are revisions"),
        (daily("r,cases_per_million", "A", [1.5], "B", [2]), "may be a rate"),
        ("onset\n2002-04-02\n2020-04-01\n2020-04-02\n2020-04-03\n", "between 2002-04-02 and"),
    ],
)
def test_doubts_are_reported(tmp_path, text, note):
    read(tmp_path, text, note)


@pytest.mark.parametrize("name", ["covid", "state_cases", "I", "Fälle"])
def test_a_lone_column_of_numbers_holds_the_counts(tmp_path, name):
    text = f"date,{name}\n1 Apr 2020,1200\n2 Apr 2020,5.000E+02\n"
    assert_cases(read(tmp_path, text), [1200, 500])


def test_a_label_that_changes_with_time_is_no_stratum(tmp_path):
    stamps = [f"checked at {k}h,{k}" for k in range(1, 8)]
    text = daily("r,check,cum", "A", stamps[:6], "B", stamps[1:])
    assert_cases(read(tmp_path, text), [3, 2, 2, 2, 2, 2])


def test_rows_that_nothing_tells_apart(tmp_path):
    assert_cases(read(tmp_path, LONG + "2020-04-03,Nord,7\n", "repeated further"), [2, 5, 8])
    assert_cases(read(tmp_path, LONG + "2020-04-03,Nord,2\n", "added 1 row"), [2, 5, 10])
    empty = LONG + "2020-04-03,Nord,\n"
    assert_cases(read(tmp_path, empty, "added 1 row"), [2, 5, NAN])
    assert_cases(read(tmp_path, empty, "added 1 row", missing="zero"), [2, 5, 8])
    with pytest.raises(ValueError, match="line 7: a later row has another running total"):
        read(tmp_path, LONG + "2020-04-03,Nord,2\n", cumulative=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,men,women\n2020-04-01,1,2\n", "count= with one of 'men', 'women', or count=False"),
        ("week,cases\n1,5\n2,6\n", "no column of dates, or of weeks with their year"),
        ("week,cases\n2021-W53,5\n", "line 2: '2021-W53' .* not an ISO week"),
        ("date,cases\n01/02/2020,5\n02/02/2020,5\n", "dayfirst="),
        ("date,age 0-4,age 5+\n2020-04-01,1,2\n2020-04-02,1,2\n", "one of 'age 0-4', 'age 5"),
        ("id,date,confirmed\n1,2020-04-01,1\n2,2020-04-01,0\n", "one of 'confirmed'"),
        ("date,cases\n2020-04-01,1.234\n", "decimals or thousands"),
        (daily("level,r,cases", "nation,X", [9], "region,A", [5], "region,B", [1]), "'level'"),
        (daily("onset,death", "", ["5,1", "2,0"]), "one of 'onset', 'death', or [^;]*$"),
        (daily("sex,death", "f", [1, 0], "m", [0]), "one of 'death', or count=False"),
        ("year,weeks_reporting,count\n2020,50,3\n2021,49,5\n", "no column of dates"),
        (daily("cum", "", [200, 400, 10, 30]), "falls from 400 to 10 on 2020-04-03"),
        (WIDE.replace(",4", ",4?"), "line 3: '4.' in column '1/24/20' is not"),
        ("r,1/2/20,1/3/20\nA,1,2\n", "'1/2/20' in the header may start with"),
        (daily("United States,Canada", "", ["5,1", "2,0"]), "'United States', 'Canada'"),
        (daily("Caserta,Napoli", "", ["5,1", "2,0"]), "'Caserta', 'Napoli'"),
        (daily("number", "", [5, 2]), "one of 'number', or count=False"),
        (daily("sent,cases", "2020-04-05", [5], "2020-04-06", [7]), "dates in 'date', 'sent'"),
        ("date,cases\n43922,5\n", "spreadsheet's day number"),
        ("date,cases\n2020-04-01,<5\n", "line 2: '<5' in column 'cases' is not a whole number"),
    ],
)
def test_errors_name_the_cause(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_every_form_of_an_outbreak_gives_the_same_cases(seed):
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2020-12-25", periods=12, name="date", unit="ns")
    new = pd.DataFrame(rng.poisson(2, (12, 3)), dates, pd.Index(["01", "2A", "x"], name="region"))
    new.iloc[[0, -1]] += 1
    long, totals = (f.stack().rename("n").reset_index() for f in (new, new.cumsum()))
    forms = [
        (long.loc[long.index.repeat(long["n"]), ["date", "region"]], {}),
        (long, {"cumulative": False}),
        (long[long["n"] > 0], {"cumulative": False}),
        (totals, {"cumulative": True}),
        (new.cumsum().T, {"cumulative": True}),
    ]
    for frame, options in forms:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            found = ep.read_cases(frame.sample(frac=1, random_state=rng), by="region", **options)
        pd.testing.assert_frame_equal(found, new.astype(float))


@pytest.mark.parametrize(
    ("header", "dates", "attrs"),
    [
        ("week,cases", "2020-W10 2020-W11", {"label": "start", "freq": "W-MON"}),
        ("epiweek,cum", "202010 202011", {"label": "start", "freq": "W-SUN"}),
        ("month,cases", "2020-03 2020-04", {"label": "start", "freq": "MS"}),
        ("date,cum", "2020-01-31 2020-02-29 2020-03-31", {"label": "start", "freq": "MS"}),
        ("date,cum", "2020-03-07 2020-03-14", {"label": "end"}),
        ("week_ending,cases", "2020-03-07 2020-03-14", {}),
        ("date,cum", "2020-03-07 2020-03-08", {}),
    ],
)
def test_a_fit_is_told_only_what_the_file_says_of_its_dates(tmp_path, header, dates, attrs):
    rows = (f"{date},{k}" for k, date in enumerate(dates.split()))
    assert read(tmp_path, "\n".join([header, *rows])).attrs == attrs


REGIONS = "date,North,South,Total\n2020-04-01,3,0,3\n2020-04-02,1,5,6\n"


def test_a_column_for_each_region(tmp_path):
    table = read(tmp_path, REGIONS, "of totals", by="region")
    assert (table.columns.tolist(), table.columns.name) == (["North", "South"], "region")
    assert_cases(table, [[3, 0], [1, 5]])
    assert_cases(read(tmp_path, REGIONS, by=["North", "Total"]), [[3, 3], [1, 6]])
    assert_cases(read(tmp_path, REGIONS, count=["North", "South"]), [3, 6])
    assert_cases(read(tmp_path, REGIONS, "of totals", count=[1, 2, 3]), [3, 6])
    states = read(tmp_path, daily("ID,NY,WA", "", ["3,1,0", "1,0,9"]), by="state")
    assert states["ID"].tolist() == [3, 1]
    wards = REGIONS.replace("North,South,Total", "Hospital A,Hospital B,Hospital C")
    assert read(tmp_path, wards, by="hospital").shape == (2, 3)
    codes = REGIONS.replace("North,South", "01,02")
    assert read(tmp_path, codes, "of totals", by="dep").columns.tolist() == ["01", "02"]
    with pytest.raises(ValueError, match="by='region' keeps them"):
        read(tmp_path, REGIONS)


def test_a_column_for_each_region_beside_other_strata(tmp_path):
    text = daily("sex,North,South", "f", ["1,2", "3,2"], "m", ["0,4", "5,6"])
    options = {"count": ["North", "South"], "cumulative": True, "missing": "zero"}
    assert_cases(read(tmp_path, text, by="region", **options), [[1, 6], [7, 2]])
    assert read(tmp_path, text, by=["region", "sex"], **options)["South", "m"].tolist() == [4, 2]
    with pytest.raises(ValueError, match="did you mean 'sex'"):
        read(tmp_path, text, by="sexx", **options)
    for header in ("cases,deaths", "age,weight"):
        with pytest.raises(ValueError, match="no column 'region'"):
            read(tmp_path, daily(header, "", ["5,1", "3,0"]), by="region")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("loc_type,loc", "STATE,A", "CITY,B"),
        ("disease", "measles", "mumps"),
        ("unit", "number", "rate"),
        ("type", "daily", "cumulative"),
        ("type", "Hospitalizations", "Deaths"),
        ("date_type", "onset", "report"),
        ("category,group", "Sex,all of them", "Age Group,all of these"),
        ("age", "00_59", "05_09"),
        ("agegroup", "60+", "90+"),
        ("age", "0-17", "15-24"),
        ("PartOfCumulativeCountSeries,Admin1Name", "0,A", "1,B"),
        ("PartOfCumulativeCountSeries,Fatalities", "0,0", "0,1"),
        ("PartOfCumulativeCountSeries,CityName", "0,NA", "0,B"),
    ],
)
def test_rows_that_are_no_parts_of_a_whole_are_not_added(tmp_path, header, first, second):
    text = daily(f"{header},cases", first, [9, 7], second, [3, 1])
    with pytest.raises(ValueError, match="may not be parts to add up") as caught:
        read(tmp_path, text)
    name = str(caught.value).split("'")[1]
    label = first.split(",")[header.split(",").index(name)]
    assert_cases(read(tmp_path, text, where={name: label}), [9, 7])
    assert read(tmp_path, text, by=name).shape == (2, 2)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("unit", "Leeds", "York"),
        ("outcome", "Death", "Recovered"),
        ("age", "15-25", "25-35"),
        ("code", "CN", "CN-HK"),
    ],
)
def test_rows_that_only_seem_to_overlap_are_added(tmp_path, header, first, second):
    assert_cases(read(tmp_path, daily(f"{header},cases", first, [9, 7], second, [3, 1])), [12, 8])


def test_each_country_may_have_its_own_age_bands(tmp_path):
    text = daily("country,age,cases", "A,0-17", [1], "A,18+", [2], "B,0-17", [4], "C,15-24", [9])
    assert_cases(read(tmp_path, text), [16])


def test_a_total_of_two_parts_whose_shares_change(tmp_path):
    men, women = np.random.default_rng(1).poisson(30, (2, 12))
    text = daily("sex,cases", "m", men, "f", women, "b", men + women)
    assert_cases(read(tmp_path, text, r"of totals \('b'\)"), men + women)
    scaled = daily("r,cases", "A", men, "B", 2 * men, "C", 3 * men)
    assert_cases(read(tmp_path, scaled, "close to their sum"), 6 * men)


def test_a_region_that_only_corrects_is_no_total(tmp_path):
    assert_cases(read(tmp_path, daily("r,cases", "A", [9], "B", [-2], "C", [0])), [7])


def test_totals_at_several_levels(tmp_path):
    text = daily("key,cases", "US", [9], "US_NY", [5], "US_NY_1", [5], "US_CA", [4], "FR", [2])
    assert_cases(read(tmp_path, text, "of totals"), [11])
    days = np.arange(10) % 3 + 1
    sizes = {"Nation": 10, "East": 3, "West": 7, "a": 1, "b": 2, "c": 3, "d": 4}
    text = daily("place,cases", *itertools.chain(*((k, n * days) for k, n in sizes.items())))
    read(tmp_path, text, "'Nation' in 'place' is half the sum of the other rows")
    read(tmp_path, text.replace("Nation", "Total"), "add up to 200% of 'Total'")
    read(tmp_path, daily("place,cases", "World", [10], "A", [2], "B", [1]), "30% of 'World'")


def test_cases_that_are_given_a_place_later_count_once(tmp_path):
    text = daily("county,cum", "A", [1, 2, 9, 9], "Unknown", [2, 5, None, 1])
    assert_cases(read(tmp_path, text), [3, 4, 2, 1])
    renamed = daily("county,cum", "A", [1, 2, 9], "Old", [1, 2], "New", [None, None, 3])
    read(tmp_path, renamed, "'Old' end before the rest; cases that moved .* count twice")


@pytest.mark.parametrize("name", ["New York", "Cumbria", "Tottenham"])
def test_the_name_of_a_place_says_nothing_of_its_counts(tmp_path, name):
    with pytest.raises(ValueError, match="seldom or never fall"):
        read(tmp_path, daily(name, "", range(10)))
    assert_cases(read(tmp_path, daily(name, "", [5, 2, 7])), [5, 2, 7])


@pytest.mark.parametrize(
    "header",
    [
        "newCasesBySpecimenDate,cumCasesBySpecimenDate",
        "new_case,pnew_case",
        "cases_weekly,deaths_weekly",
        "metric_value,epiweek",
        "value,nr",
        "deaths,population",
        "lab_cases,deaths",
        "value,weekly_rate",
    ],
)
def test_the_cases_are_found_among_other_numbers(tmp_path, header):
    assert_cases(read(tmp_path, daily(header, "", ["5,14", "2,15"])), [5, 2])


def test_the_dates_of_johns_hopkins_start_with_the_month(tmp_path):
    assert_cases(read(tmp_path, WIDE.replace("1/2", "4/")), [1, 2, 6], "2020-04-02")


def test_zika(reference_data):
    with pytest.warns(UserWarning, match="taken as no case"):
        cases = ep.read_cases(reference_data / "cases/zika_girardot_2015.csv")
    assert (cases.sum(), cases["2015-10-19":"2015-10-22"].tolist()) == (1936, [1, 0, 0, 2])


def test_ilinet(reference_data):
    path = reference_data / "cases/ILINet.csv"
    alabama = ep.read_cases(path, where={"REGION": "Alabama"})
    assert (len(alabama), alabama.sum(), str(alabama.index[0].date())) == (
        505,
        312_751,
        "2010-10-03",
    )
    with pytest.warns(UserWarning, match="the sums lack 'Florida'"):
        nation = ep.read_cases(path, count="ILITOTAL", date=("YEAR", "WEEK"))
    raw = pd.read_csv(path, skiprows=1, na_values="X")
    np.testing.assert_array_equal(nation, raw.groupby(["YEAR", "WEEK"])["ILITOTAL"].sum())


def test_french_admissions_by_age(reference_data):
    path = reference_data / "hospital/covid-hosp-ad-age-2023-06-30-16h29.csv"
    with pytest.warns(UserWarning, match="rows with cl_age90 0 already count"):
        assert ep.read_cases(path).sum() == 999_152
    with pytest.warns(UserWarning, match="of totals"):
        assert ep.read_cases(path, by="cl_age90").sum().sum() == 992_260
