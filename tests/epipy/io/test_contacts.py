import datetime

import numpy as np
import pandas as pd
import pytest

import epipy as ep
from oracles.io import SAVINGS, save

TEXT = "t,i,j\n0,1,2\n20,2,1\n90.5,2,10\n"


def exposure(contacts):
    matrix = contacts.flatten(average=False).to_scipy().todok()
    return {
        (contacts.nodes[i], contacts.nodes[j]): time for (i, j), time in matrix.items() if i < j
    }


def read(folder, text, **options):
    return ep.read_contacts(save(folder, text), **options)


@pytest.mark.parametrize("saving", SAVINGS)
def test_any_saving_gives_the_same_contacts(tmp_path, saving):
    contacts = read(tmp_path, SAVINGS[saving](TEXT), duration=20)
    assert (contacts.start, contacts.end, contacts.n_contacts) == (0, 110.5, 2)
    assert exposure(contacts) == {(1, 2): 40, (2, 10): 20}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("5 a b x\n9 c b y\n6 a b x\n", {"columns": (0, 1, 2), "duration": 1}),
        ("a b 5 7\nb c 9 10\n", {"columns": (2, 0, 1), "end": 3}),
        ("onset,terminus,tail,head\n5,7,a,b\n9,10,b,c\n", {}),
        ("timestamp,caller,callee,duration\n5,a,b,2\n9,b,c,1\n", {}),
        ("time,id1,id2,long,w\n5,a,b,1,2\n9,b,c,1,1\n", {"duration": "long", "weight": "w"}),
    ],
)
def test_forms(tmp_path, text, options):
    assert exposure(read(tmp_path, text, **options)) == {("a", "b"): 2, ("b", "c"): 1}


@pytest.mark.parametrize(
    "times",
    [
        ("2020-03-19T00:30:00", "2020-03-20 13:00:15.5"),
        ("19/03/2020 0:30", "20/03/2020 13:00:15.5"),
        ("3/19/20 12:30 AM", "3/20/20 1:00:15.5 PM"),
    ],
)
def test_dates_keep_their_time_of_day(tmp_path, times):
    text = "time,i,j\n{},1,2\n{},1,2\n".format(*times)
    contacts = read(tmp_path, text, duration=datetime.timedelta(seconds=20))
    assert contacts.start == np.datetime64("2020-03-19T00:30")
    assert contacts.end == np.datetime64("2020-03-20T13:00:35.5")


def test_a_change_of_the_clocks_does_not_lengthen_a_contact(tmp_path):
    text = "start,end,i,j\n2020-03-29T01:50+01:00,2020-03-29T03:10+02:00,1,2\n"
    with pytest.warns(UserWarning, match="all are given in UTC"):
        contacts = read(tmp_path, text)
    assert contacts.start == np.datetime64("2020-03-29T00:50")
    assert contacts.end == np.datetime64("2020-03-29T01:10")
    assert read(tmp_path, text.replace("+02", "+01")).end == np.datetime64("2020-03-29T03:10")


def test_the_first_line_of_konect_is_believed(tmp_path):
    text = "% bip positive\n1 1 1 500\n2 1 1 600\n"
    assert exposure(read(tmp_path, text, duration=20)) == {(1, 3): 20, (2, 3): 20}
    assert read(tmp_path, "% asym unweighted\n1 2 1 500\n", duration=20).directed


def test_negative_ids_are_reported(tmp_path):
    text = "# timestamp,user_a,user_b,rssi\n0,1,-1,0\n300,1,2,-70\n"
    with pytest.warns(UserWarning, match="negative ids -1") as caught:
        assert read(tmp_path, text, duration=300).end == 600
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("5 1 2\n", {"duration": 1}, r"pass columns=\(time, source, target\)"),
        (TEXT, {}, "pass duration="),
        (TEXT + ",1,2\n", {"duration": 1}, "line 5: the empty cell .* not a time"),
        ("start,end,i,j\n5,4,1,2\n", {}, "line 2: '4' .* before the start"),
        ("t,i,j\n2020-03-19 25:00,1,2\n", {"duration": 0.5}, "line 2: .* time of day"),
    ],
)
def test_errors_name_the_cause(tmp_path, text, options, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text, **options)


def test_the_hospital_ward(reference_data):
    path = reference_data / "networks/detailed_list_of_contacts_Hospital.dat_.gz"
    contacts = ep.read_contacts(path, columns=(0, 1, 2), duration=20)
    assert (contacts.n_nodes, contacts.n_edges) == (75, 1139)
    assert sum(exposure(contacts).values()) == 20 * len(pd.read_csv(path, sep="\t", header=None))
