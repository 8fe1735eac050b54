import gzip

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epipy as ep
from oracles.io import SAVINGS, save

PATH = {(1, 2): 1, (2, 10): 1}
MATRIX_MARKET = "%MatrixMarket matrix coordinate pattern symmetric\n5 5 3\n2 1\n3 2\n4 3\n"


def edges(network):
    matrix = network.to_scipy().todok()
    pairs = {(network.nodes[i], network.nodes[j]): weight for (i, j), weight in matrix.items()}
    return {(a, b): weight for (a, b), weight in pairs.items() if network.directed or a <= b}


def read(folder, text, *arguments, **options):
    return edges(ep.read_network(save(folder, text), *arguments, **options))


@pytest.mark.parametrize("saving", SAVINGS)
def test_any_saving_gives_the_same_network(tmp_path, saving):
    text = "time,source,target,weight\n1,Zoé,bo b,0.5\n2,bo b,007,2\n3,Zoé,bo b,1.25\n"
    assert read(tmp_path, SAVINGS[saving](text)) == {("Zoé", "bo b"): 1.75, ("007", "bo b"): 2}
    assert read(tmp_path, SAVINGS[saving]("giver,taker\n1,2\n2,10\n")) == PATH


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n2 10\n",
        "  1   2\n  2  10\n",
        "1\t2\n2 10\n",
        "% sym\n1 2\n2 1\n10 2\n2 10\n1 2\n",
        "1.000000e+00 2.000000e+00\n2.000000e+00 1.000000e+01\n",
        "V1,V2,time\n1,2,5\n2,10,6\n",
        "age1,age2,id1,id2\n30,40,1,2\n40,50,2,10\n",
        "1 2 {}\n2 10 {'colour': 'dark red'}\n",
        "t i j class_i class_j\n5 1 2 a a\n6 2 10 a b\n",
        "day,person2,person1\n5,1,2\n6,2,10\n",
        "# t source target\n5 1 2\n6 2 10\n",
        ",from,to\n0,1,2\n1,2,10\n",
        '"from" "to"\n"1" 1 2\n"2" 2 10\n',
    ],
)
def test_forms_of_one_path(tmp_path, text):
    assert read(tmp_path, text) == PATH


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u,v\nv,w\n", ["uv", "vw"]),
        ("p1,p2\np3,p4\n", [("p1", "p2"), ("p3", "p4")]),
        ("node1,node2\na,b\n", ["ab"]),
        ("01,1\n1,2\n", [("01", "1"), "12"]),
        ("1.1,1.10\n1.1,2\n", [("1.1", "1.10"), ("1.1", "2")]),
        (
            "New York,Los Angeles\nLos Angeles,NA\n",
            [("Los Angeles", "New York"), ("Los Angeles", "NA")],
        ),
    ],
)
def test_text_stays_text(tmp_path, text, expected):
    assert read(tmp_path, text) == {tuple(pair): 1 for pair in expected}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("20 1 2\n40 2 3\n", r"not plain .* columns=\(1, 2\)"),
        ("0.5 1 2\n1.5 2 3\n", r"columns=\(1, 2\)"),
        ("% symptoms\n20 1 2\n40 2 3\n", "not plain"),
        ("a,b,c,d,x\n0,1,1,0,u\n1,0,0,1,v\n1,0,0,1,w\n0,1,1,0,z\n", r"\(source, target\)$"),
        ("20 a b\n40 b c\n", r"columns=\(1, 2\)"),
        ("1 2 5\n2 3 7\n", r"columns=\(0, 1\)"),
        ("x,y,z\n9,1,2\n8,2,3\n", r"columns=\('y', 'z'\)"),
        ("V1,V2,V3\n20,1,2\n40,2,3\n", r"columns=\('V2', 'V3'\)"),
        ("id1,id2,id3\n20,1,2\n40,2,3\n", "not plain"),
        ("person,contact,sex1,sex2\n1,2,M,F\n2,3,F,F\n", "not plain"),
        ("caller,callee,from,to\n1,2,100,120\n2,3,140,160\n", "not plain"),
        ("from,to,id1,id2\n100,120,1,2\n140,160,2,3\n", "not plain"),
        ("9 4\n1 2\n2 3\n3 4\n4 5\n", "line 1: .* pass header="),
        ("source,target\n#1,#2\nx,#1\n", "line 2: .* comment or a label"),
        ("giver,taker\nann,bo\nbo,cy\n", "line 1: .* pass header="),
        ("5 4\n1 2\n2 3\n3 4\n4 5\n", "line 1: .* pass header="),
        ("1 2\n3\n4 5\n", "line 2: the empty cell"),
        ("3\n1 2\n4 5\n", "line 1: the empty cell"),
        ("source,target\n1,2\n2,NA\n", "line 3: 'NA'"),
        ("source,target,weight\n1,2,\n", "line 2: .* not a weight"),
        ("source,target,weight\n1,2,-1\n", "line 2: .* negative"),
        ("ann #flu\n#flu bo\nann bo\n", "line 2: .* comment or a label"),
        ("%%MatrixMarket matrix\n3 3 1\n1 2\n", "not valid Matrix Market"),
        (MATRIX_MARKET.replace("5 5 3", "5 5 4"), "not valid Matrix Market"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3: '1 3' is not valid under .Edges"),
        ("*Vertices 2\n*Edges\n0 1\n", "line 3: '0 1' is not valid"),
        ("*Vertices 2\n*Arcs\n1 2 -1\n", "negative or missing; pass weight=None"),
        ("% asym signed\n1 2 -1\n", "line 2: .* negative; pass weight=None"),
        ("% bip unweighted\na b\nb c\n", "some labels are in both"),
        ("DL n=3\nformat = edgelist1\ndata:\n1 2\n", "JSON, DOT or DL"),
        ("1 2 3 4\n2 3 4\n3 4\n4 5\n5 6\n6 1\n", "read_adjlist"),
        ("graph [\n node [\n", "not valid GML"),
        ("<graphml><graph>", "not valid graphml"),
    ],
)
def test_a_wrong_graph_is_never_built_silently(tmp_path, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(tmp_path, text)


def test_options_settle_the_doubts(tmp_path):
    text = "giver,taker\nann,bo\n"
    assert read(tmp_path, text, header=True) == {("ann", "bo"): 1}
    assert len(read(tmp_path, text, header=False)) == 2
    assert read(tmp_path, text, ("Taker", "giver"), directed=True) == {("bo", "ann"): 1}
    with pytest.raises(ValueError, match="line 1: '5', '5' may be a header"):
        read(tmp_path, MATRIX_MARKET.partition("\n")[2], (0, 1))
    contacts = "20 1 2\n40 2 1\n60 2 10\n"
    assert read(tmp_path, contacts, (1, 2)) == PATH
    assert read(tmp_path, contacts, (1, 2), count_repeats=True) == {(1, 2): 2, (2, 10): 1}
    assert read(tmp_path, "20 1 2\n60 2 10\n", (1, 2), weight=0) == {(1, 2): 20, (2, 10): 60}
    for columns, cause in (((1, 3), "at most 2"), ((1, 1), "differ"), (("i", "j"), "positions")):
        with pytest.raises(ValueError, match=cause):
            read(tmp_path, contacts, columns)


@pytest.mark.parametrize(
    "text", ["1 2 0.5\n2 3 4\n", "1 2 0,5\n2 3 4,0\n", "1 2\t0.5\n2 3\t4\n", "a,b,.5\nb,c,4\n"]
)
def test_weights_without_a_name_are_not_dropped_silently(tmp_path, text):
    with pytest.warns(UserWarning, match="pass weight=2"):
        assert read(tmp_path, text) == read(tmp_path, text, weight=None)
    assert sorted(read(tmp_path, text, weight=2).values()) == [0.5, 4]
    with pytest.raises(ValueError, match="weight=1 is an end"):
        read(tmp_path, text, weight=1)


@pytest.mark.parametrize("name", ["weight", "Weight", "weights"])
def test_weights_are_found_in_any_format(tmp_path, name):
    expected = {(1, 2): 2, (2, 3): 7}
    assert read(tmp_path, f"from,to,{name}\n1,2,2\n2,3,7\n") == expected
    for kind in (float, str):
        graph = nx.Graph([(1, 2, {name: kind(2)}), (2, 3)], edge_default={name: kind(7)})
        assert read(tmp_path, "".join(nx.generate_graphml(graph))) == expected


def test_xml_made_undirected_keeps_both_weights(tmp_path):
    graph = nx.DiGraph()
    graph.add_weighted_edges_from([("a", "b", 2), ("b", "a", 2), ("c", "c", 1)])
    expected = {("a", "b"): 2, ("c", "c"): 1}
    assert read(tmp_path, "".join(nx.generate_graphml(graph)), directed=False) == expected
    graph["b"]["a"]["weight"], expected["a", "b"] = 5, 7
    with pytest.warns(UserWarning, match="two directions"):
        assert read(tmp_path, "".join(nx.generate_graphml(graph)), directed=False) == expected


def test_weights_of_both_directions(tmp_path):
    text = "from,to,weight\n1,2,3\n2,1,3\n2,2,5\n"
    assert read(tmp_path, text) == {(1, 2): 3, (2, 2): 5}
    assert read(tmp_path, text, weight=None) == {(1, 2): 1, (2, 2): 1}
    text = text.replace("1,3", "1,4")
    assert read(tmp_path, text, directed=True) == {(1, 2): 3, (2, 1): 4, (2, 2): 5}
    with pytest.warns(UserWarning, match="two directions"):
        assert read(tmp_path, text) == {(1, 2): 7, (2, 2): 5}


def test_a_stray_word_among_integers_is_reported(tmp_path):
    with pytest.warns(UserWarning, match="labels are text because of 'l2'"):
        read(tmp_path, "".join(f"{k} {k + 1}\n" for k in range(20)) + "l2 5\n")


def test_grouped_and_negative_ids_are_reported(tmp_path):
    with pytest.warns(UserWarning, match="labels are text because of '1,471', '1,579'"):
        read(tmp_path, 'source,target\n"1,471","1,579"\n"1,579",987\n')
    with pytest.warns(UserWarning, match="negative ids -2, -1"):
        found = read(tmp_path, "# timestamp,user_a,user_b,rssi\n0,1,-1,0\n0,3,-2,-88\n9,1,3,-70\n")
    assert found == {(-1, 1): 1, (-2, 3): 1, (1, 3): 1}


# Each has its text, its number of nodes, whether it is directed, and its edges as "ab" or "abw".
DECLARED = {
    "konect bip": ("% bip unweighted\n% 4 3 2\n1 1\n2 1\n2 2\n3 2\n", 5, False, "14 24 25 35"),
    "konect bip, no sizes": ("% bip positive\n1 1 3 99\n2 1 1 98\n", 3, False, "133 23"),
    "bipartite, apart": ("% bipartite unweighted\n1,3\n2,3\n", 3, False, "13 23"),
    "konect asym": ("% asym unweighted\n% 3 4 4\n1 2\n2 3\n3 1\n", 4, True, "12 23 31"),
    "konect times": ("% sym unweighted\n1 2 1 900\n2 3 1 901\n", 3, False, "12 23"),
    "konect weights": ("% sym posweighted\n1\t2 4 \n2\t3 5 \n", 3, False, "124 235"),
    "repository": ("%directed weighted\n1,2,7\n2,1,3\n", 2, True, "127 213"),
    "snap directed": (
        "# Directed graph: x\n# FromNodeId\tToNodeId\n1\t2\n3\t2\n",
        3,
        True,
        "12 32",
    ),
    "snap both ways": ("# Directed graph: x\n1\t2\n2\t1\n", 2, False, "12"),
    "mtx": (MATRIX_MARKET, 5, False, "12 23 34"),
    "mtx general": (
        "%%MatrixMarket matrix coordinate real general\n%\n2 2 1\n2 1 4\n",
        2,
        True,
        "214",
    ),
    "mtx oblong": (
        "%%MatrixMarket matrix coordinate pattern general\n1 2 1\n1 2\n",
        3,
        False,
        "13",
    ),
    "mtx dense": ("%%MatrixMarket matrix array integer general\n2 2\n0\n3\n0\n0\n", 2, True, "213"),
    "mtx, both triangles": (
        "%%MatrixMarket matrix coordinate integer symmetric\n3 3 4\n2 1 5\n1 2 5\n3 2 4\n3 3 2\n",
        3,
        False,
        "125 234 332",
    ),
    "gephi": ("Source,Target,Type\n1,2,Directed\n", 2, True, "12"),
    "pajek, two sets": ("*Vertices 3 1\n*Matrix\n1 4\n", 3, False, "12 134"),
    "pajek, times": ("*Vertices 3\n*Edges\n1 2 5 [7]\n1 3 [6-8]\n", 3, False, "125 13"),
    "pajek": (
        '% note\n*Vertices 3\n1 "a"\n2 b .1 .2\n3 "c"\n*Edges\n1 2\n2 3\n',
        3,
        False,
        "ab bc",
    ),
    "pajek, no arcs": ("*Network x\n*Vertices 3\n*Arcs\n*Edges\n1 2 1 c Red\n", 3, False, "12"),
    "pajek, both": ("*vertices 3\n*arcs\n1 2 5\n*edges\n2 3 c Red\n", 3, True, "125 23 32"),
    "pajek lists": ("*Vertices 3\n*Arcslist\n*Edgeslist\n1 2 3\n", 3, False, "12 13"),
    "pajek matrix": ("*Vertices 2\n*Matrix\n0 2\n0 0\n", 2, True, "122"),
    "gml": (
        'Creator "x"\ngraph\n[\n directed 1\n node [ id 1 ] node [ id 2 ] node [ id 3 ]\n'
        " edge [ source 2 target 1 ] edge [ source 2 target 1 ]\n]\n",
        3,
        True,
        "212",
    ),
    "header": ("a,b,c,d\n0,1,1,0\n1,0,0,1\n1,0,0,1\n0,1,1,0\n", 4, False, "ab ac bd cd"),
    "both sides": (",a,b,c\na,0,2,0\nb,0,0,3\nc,0,0,0\n", 3, True, "ab2 bc3"),
    "numbered sides": (",1,2\n1,0,1\n2,1,0\n", 2, False, "12"),
    "one side": ("a,0,1,0\nb,1,0,0\nc,0,0,0\n", 3, False, "ab"),
    "no labels": ("0 1 0\n1 0 1\n0 1 0\n", 3, False, "01 12"),
}


@pytest.mark.parametrize("form", DECLARED)
def test_a_file_that_declares_its_form_is_believed(tmp_path, form):
    text, nodes, directed, links = DECLARED[form]
    path = save(tmp_path, text)
    network = ep.read_network(path)
    assert (network.n_nodes, network.directed) == (nodes, directed)
    expected = {link[:2]: int(link[2:] or 1) for link in links.split()}
    assert {f"{a}{b}": weight for (a, b), weight in edges(network).items()} == expected
    assert not ep.read_network(path, weight=None).weighted
    assert ep.read_network(path, weight=None, directed=not directed).directed != directed


def test_weights_that_are_not_the_declared_integers_are_not_cut(tmp_path):
    text = "%%MatrixMarket matrix coordinate integer general\n2 2 1\n2 1 0.5\n"
    assert read(tmp_path, text) == {(2, 1): 0.5}


def test_a_matrix_with_more_than_its_entries_is_no_edge_list(tmp_path):
    text = ",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n"
    with pytest.warns(UserWarning, match="of totals"):
        assert read(tmp_path, text + "Total,1,2,1\n") == {("a", "b"): 1, ("b", "c"): 1}
    with pytest.raises(ValueError, match="only a column for 'remarks'"):
        read(tmp_path, text.replace(",c\n", ",c,remarks\n"))


def test_merged_relations_are_reported(tmp_path):
    with pytest.warns(UserWarning, match="merged 2 relations"):
        read(tmp_path, '*Vertices 3\n*Arcs :1 "likes"\n1 2\n*Arcs :2 "avoids"\n2 3\n')


def test_a_declared_size_that_cannot_fit(tmp_path):
    n = 10**15
    for text in (
        f"*Vertices {n}\n",
        f"% sym\n% 1 {n} {n}\n1 2\n",
        MATRIX_MARKET.replace("5", str(n)),
    ):
        with pytest.raises(MemoryError, match="declares"):
            read(tmp_path, text)


WRITERS = [nx.write_edgelist, nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek]
ends = st.integers(0, 12)


@given(
    st.lists(st.tuples(ends, ends, st.floats(0.1, 9)), min_size=1),
    st.sampled_from(WRITERS),
    st.booleans(),
)
def test_what_networkx_writes_is_read_back(tmp_path, triples, write, directed):
    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_weighted_edges_from(triples)
    write(graph, tmp_path / "graph")
    options = {"directed": directed} if write is nx.write_edgelist else {}
    expected = {
        (a, b) if directed or a <= b else (b, a): w for a, b, w in graph.edges(data="weight")
    }
    assert read(tmp_path, gzip.compress((tmp_path / "graph").read_bytes()), **options) == expected


def test_xml_keeps_isolated_nodes(tmp_path):
    nx.write_graphml(nx.DiGraph({"é": ["b"], "alone": []}), tmp_path / "g", encoding="latin1")
    network = ep.read_network(tmp_path / "g", directed=False)
    assert (set(network.nodes), network.directed) == ({"é", "b", "alone"}, False)


@pytest.mark.parametrize(
    ("name", "columns", "nodes", "links"),
    [
        ("detailed_list_of_contacts_Hospital.dat_.gz", (1, 2), 75, 1139),
        ("Workplace.csv", None, 92, 755),
        ("primary_school_day1_weighted.DERIVED.csv", None, 236, 5899),
        ("CA-GrQc.txt", None, 5242, 14496),
        *((f"dolphins.{suffix}", None, 62, 159) for suffix in ("mtx", "net", "gml")),
        ("tasmanian_devils_903.graphml", None, 22, 33),
    ],
)
def test_real_networks(reference_data, name, columns, nodes, links):
    path = reference_data / "networks" / name
    network = ep.read_network(path, columns)
    assert (network.n_nodes, network.n_edges) == (nodes, links)
    if columns:
        with pytest.raises(ValueError, match=r"columns=\(1, 2\)"):
            ep.read_network(path)


def test_real_weights(reference_data):
    path = reference_data / "networks/primary_school_day1_weighted.DERIVED.csv"
    total = np.loadtxt(path, delimiter=",", skiprows=1)[:, 2].sum()
    assert ep.read_network(path, weight="duration").to_scipy().sum() == 2 * total


def test_columns_read_the_edges_under_a_one_line_header_of_ucinet(tmp_path):
    path = tmp_path / "edges.dl"
    path.write_text("DL n=3 format=edgelist1 data:\n1 2\n2 3\n", encoding="utf-8")
    network = ep.read_network(path, columns=(0, 1))
    assert (list(network.nodes), network.n_edges) == ([1, 2, 3], 2)
