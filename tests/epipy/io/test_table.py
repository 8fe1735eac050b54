"""What all the readers share, tested through them."""

import gzip
import io
import sys
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epipy as ep
from oracles.io import save
from support import assert_stoppable

READERS = [
    ep.read_cases,
    ep.read_contacts,
    ep.read_hospital,
    ep.read_mobility,
    ep.read_network,
    ep.read_population,
]


def sizes(folder, content, **options):
    return ep.read_population(save(folder, content), **options).to_dict()


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,5", "2"], [1.5, 2]),
        (["1.5", "2e3"], [1.5, 2000]),
        (["1,234.5", "1,000"], [1234.5, 1000]),
        (["1.234,5", "1.000"], [1234.5, 1000]),
        (["1\u202f234,5", "1\xa0000"], [1234.5, 1000]),
        (["1,234,567", "1'000"], [1234567, 1000]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["１２", ".5"], [12, 0.5]),
    ],
)
def test_a_column_settles_its_decimal_mark(tmp_path, cells, values):
    assert sizes(tmp_path, "code;pop\na;{}\nb;{}\n".format(*cells)) == dict(
        zip("ab", values, strict=True)
    )


@pytest.mark.parametrize(
    ("cell", "point", "comma"), [("1,234", 1234, 1.234), ("1.234", 1.234, 1234)]
)
def test_decimals_or_thousands_is_asked(tmp_path, cell, point, comma):
    text = f"code;pop\nb;5\na;{cell}\n"
    with pytest.raises(ValueError, match=f"line 3: '{cell}' .* pass decimal="):
        sizes(tmp_path, text)
    assert sizes(tmp_path, text, decimal=".")["a"] == point
    assert sizes(tmp_path, text, decimal=",")["a"] == comma


@pytest.mark.parametrize("cell", ["inf", "1e999", "#DIV/0!", "12 people", "1_000", "1,2,3", "²"])
def test_what_is_not_a_number_is_named_with_its_line(tmp_path, cell):
    text = f'Title\n\ncode;name;pop\n# note\na;"two\nlines";1\n\nb;x;{cell}\n'
    with pytest.raises(ValueError, match=r"table.csv, line 8: .* in column 'pop' is not a number"):
        sizes(tmp_path, text)


def test_a_legacy_encoding_is_announced_if_it_matters(tmp_path):
    assert sizes(tmp_path, "code;name;pop\n1;Évry;5\n".encode("cp1252")) == {"1": 5}
    content = "code;pop\nŁódź;5\n".encode("cp1250")
    with pytest.warns(UserWarning, match="Windows-1252.*encoding="):
        sizes(tmp_path, content)
    assert sizes(tmp_path, content, encoding="cp1250") == {"Łódź": 5}
    with pytest.raises(ValueError, match="line 2: the text is not valid utf-8"):
        sizes(tmp_path, content, encoding="utf-8")
    with pytest.raises(ValueError, match="unknown encoding"):
        sizes(tmp_path, content, encoding="morse")


TABLES = {
    ep.read_cases: "date,region,cases\n2020-04-01,NA,3\n2020-04-01,#1,2\n2020-04-02,NA,1\n",
    ep.read_contacts: "start,end,i,j\n0,1.5,1,2\n2,3,2,10\n",
    ep.read_hospital: "jour,dep,hosp,rad,dc\n2020-04-01,2A,1234,2,3\n2020-04-01,1,1,0,0\n",
    ep.read_mobility: "place,1,2\n1,0,1.234\n2,3,0\n",
    ep.read_network: "source,target,weight\n1,2,1.234\n2,10,1\n",
    ep.read_population: "code,pop\nÉvry,5\n01,1234\n",
}


def plain(result):
    if isinstance(result, pd.Series | pd.DataFrame):
        return result.to_dict()
    network = result if isinstance(result, ep.Network) else result.flatten()
    return tuple(network.nodes), network.to_scipy().toarray().tolist()


@pytest.mark.parametrize("read", READERS)
def test_frames_open_files_and_workbooks(tmp_path, read):
    path = save(tmp_path, TABLES[read])
    dates = ["date"] * (read is ep.read_cases)
    frame = pd.read_csv(path, keep_default_na=False, parse_dates=dates)
    frame.to_excel(tmp_path / "book.xlsx", index=False, startrow=2)
    with path.open(encoding="utf-8") as text, path.open("rb") as binary:
        for source in (
            *(frame, frame.set_axis([7, 5, 9][: len(frame)]), frame.set_index(frame.columns[0])),
            *(text, binary, io.StringIO(TABLES[read]), tmp_path / "book.xlsx"),
            io.BytesIO(gzip.compress(path.read_bytes())),
        ):
            assert plain(read(source)) == plain(read(path))
        assert not binary.closed


def test_square_frames_and_errors_in_frames():
    matrix = np.array([[0, 1, 0], [2, 0, 5], [0, 3, 0]])
    for labels in (None, [7, 8, 9], list("abc")):
        network = ep.read_network(pd.DataFrame(matrix, labels, labels))
        assert plain(network) == (tuple(labels or range(3)), matrix.tolist())
    with pytest.raises(ValueError, match="the DataFrame, row 1: the empty cell in column 'pop'"):
        ep.read_population(pd.DataFrame({"code": ["a", "b"], "pop": [1, None]}))


def test_the_sheets_of_a_workbook(tmp_path, monkeypatch):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame(["A cover"]).to_excel(book, sheet_name="cover", index=False, header=False)
        for year in (2020, 2021):
            pd.Series({"a": year}, name="pop").to_excel(book, sheet_name=str(year))
    with pytest.warns(UserWarning, match="read the sheet '2020', and not '2021'"):
        assert ep.read_population(path).to_dict() == {"a": 2020}
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl"):
        ep.read_population(path)


def test_the_archive_of_a_repository(tmp_path):
    with tarfile.open(tmp_path / "net.tar.bz2", "w:bz2") as tar:
        for name in ("README.net", "meta.net", "out.net"):
            tar.add(save(tmp_path, "% asym unweighted\n1 2\n", name), f"net/{name}")
    assert ep.read_network(tmp_path / "net.tar.bz2").directed


def test_what_would_unpack_past_the_memory_is_refused_early(monkeypatch):
    content = np.random.default_rng(1).integers(48, 50, 100_000, dtype=np.uint8).tobytes()
    zipped = io.BytesIO()
    with zipfile.ZipFile(zipped, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("a.csv", b"1,2\n" * 2_500_000)
    monkeypatch.setattr("epipy.io._tables.source._BLOCK", 1 << 16)
    monkeypatch.setattr("epipy._utils.memory.memory_limit", lambda: 70e6)
    for packed in (gzip.compress(content, 1) * 100, zipped.getvalue()):
        tracemalloc.start()
        try:
            with pytest.raises(MemoryError, match="reading the open file would take"):
                ep.read_network(io.BytesIO(packed))
            assert tracemalloc.get_traced_memory()[1] < 6e6  # Both unpack to 10 MB.
        finally:
            tracemalloc.stop()


def archive(*names):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as zipped:
        for name in names:
            zipped.writestr(name, "a,b\n")
    return packed.getvalue()


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "holds no table"),
        ("# only, a comment\n", "holds no table"),
        (gzip.compress(b"1,2\n" * 100)[:-9], "is it complete"),
        (archive("[Content_Types].xml", "xl/workbook.xml"), "save the sheet as CSV"),
        (archive("a.csv", "b.csv"), "'a.csv', 'b.csv'; extract"),
        (bytes(range(256)), "not a text file"),
        ("1,2\n" * 300 + '1,"2\n', "line 301: a quotation mark is never closed"),
        ("1,2\n" * 300 + "1,2,3,4\n", "line 301: 4 cells"),
    ],
    ids=lambda value: "" if len(value) > 30 or isinstance(value, bytes) else value,
)
def test_broken_files(tmp_path, read, content, cause):
    with pytest.raises(ValueError, match=cause):
        read(save(tmp_path, content))


@pytest.mark.parametrize("read", READERS)
def test_only_local_paths(tmp_path, read):
    with pytest.raises(ValueError, match="is a URL; download"):
        read(save(tmp_path, "1,2\n").as_uri())
    with pytest.raises(TypeError, match="path"):
        read(0)
    with pytest.raises(FileNotFoundError):
        read(tmp_path / "absent.csv")


def test_an_unquoted_separator_inside_a_value(tmp_path):
    with pytest.raises(ValueError, match="line 3: there are more cells than column names"):
        sizes(tmp_path, "code,pop\na,1\nb,1,5\nc,2\n")


@pytest.mark.parametrize("late", ["1234567", "12345678", "123456789", "123456é", "1234567é"])
def test_a_long_cell_far_down_is_whole(tmp_path, late):
    text = "code,pop\n" + "".join(f"{k},1\n" for k in range(300)) + f"{late},2\n"
    text += "".join(f"{k},1\n" for k in range(300, 1000))
    assert sizes(tmp_path, text)[late] == 2


def test_pieces_join_up(tmp_path, monkeypatch):
    monkeypatch.setattr("epipy.io._tables.parser._CELLS_AT_ONCE", 1000)
    text = "code,note,pop\n" + "".join(f'{k:04},"a\nb\nc",{k}\n' for k in range(2000))
    assert sizes(tmp_path, text) == {f"{k:04}": k for k in range(2000)}
    with pytest.raises(ValueError, match="line 6002: 'x'"):
        sizes(tmp_path, text + "z,,x\n")


@pytest.mark.parametrize("row", range(248, 254))
def test_a_long_row_is_refused_wherever_a_piece_starts(tmp_path, monkeypatch, row):
    monkeypatch.setattr("epipy.io._tables.parser._CELLS_AT_ONCE", 499)
    text = "code,pop\n" + "".join(f"{k},1{',2,3' * (k == row)}\n" for k in range(260))
    with pytest.raises(ValueError, match=f"line {row + 2}: .*cells"):
        sizes(tmp_path, text)


CELLS = [*'01a,;\t \n\n"#.-', "NA", "2020-03-19", "1e400", "source", "target", "Total", "é", "{}"]
HEADERS = ["", "from,to,weight\n", "jour,hosp,rad,dc\n2020-03-18,", ",0,1\n", "code;pop\n"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=60)
@given(st.sampled_from(HEADERS), st.lists(st.sampled_from(CELLS), max_size=25))
def test_any_text_gives_an_answer_or_names_the_file(tmp_path, header, cells):
    path = save(tmp_path, header + "".join(cells))
    for read in READERS:
        try:
            result = read(path, duration=1) if read is ep.read_contacts else read(path)
        except ValueError as error:
            assert "table.csv" in str(error)  # noqa: PT017
        else:
            result = result.flatten() if read is ep.read_contacts else result
            values = result.to_scipy().data if isinstance(result, ep.Network) else result.to_numpy()
            assert not np.isinf(values).any()


def test_ctrl_c(tmp_path):
    path = save(tmp_path, gzip.compress(b"100 200\n300 400\n" * 5_000_000, 1))
    assert_stoppable(lambda: ep.read_network(path), after=0.5)
