"""Files of edges are read as people save them, or refused with the cause."""

import bz2
import gzip
import io
import lzma

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from tmr import limits
from tmr.errors import InputError
from tmr.notes import notes_to
from tmr.parsing.graphs import files, text_rows
from tmr.parsing.graphs.parser import parse_graph

# With more than ten nodes, their order as numbers is not their order as text.
EDGES = [[0, 2], [0, 11], [1, 2], [1, 3], [2, 3], [3, 4], [3, 10], [4, 5], [5, 6], [6, 7], [7, 8]]
EDGES += [[8, 9], [9, 10]]
ARRAY = np.array(EDGES)
GRAPH = nx.Graph(EDGES)
FRAME = pd.DataFrame(EDGES, columns=["source", "target"])
LETTERS = "abcdefghijkl"
TOWNS = [f"New {letter.upper()}ton" for letter in LETTERS]


def lines(form, nodes=range(12), edges=EDGES):
    return "".join(form.format(nodes[a], nodes[b]) + "\n" for a, b in edges)


def saved(save):
    buffer = io.BytesIO()
    save(buffer)
    return buffer.getvalue()


def read(folder, content):
    """The graph of a file with this content, and the notes."""
    path = folder / "edges"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    notes = []
    with notes_to(notes.append):
        return parse_graph({"file": path}), notes


PLAIN = lines("{} {}")
CSV = lines("{},{}")
SPELLINGS = {
    "plain": PLAIN,
    "no last line end": PLAIN.strip(),
    "networkx": saved(lambda file: nx.write_edgelist(GRAPH, file)),
    "networkx, weights of 1": lines("{} {} {{'weight': 1}}"),
    "networkx, other data": lines("{},{},{{'colour': '#f00', 'weight': np.float64(2.0)}}"),
    "networkx, names": lines("{} {} {{}}", LETTERS),
    "snap": "# Undirected graph\n# Nodes: 12 Edges: 13\n# FromNodeId\tToNodeId\n" + lines("{}\t{}"),
    "konect": "% sym unweighted\n% 13 12 12\n" + lines("{} {} ", range(1, 13)),
    "ncol": lines("{} {} 1.0", LETTERS),
    "equal weights": lines("{} {} 1"),
    "decimal commas": lines("{} {} 0,5"),
    "decimal commas and semicolons": lines("{};{};0,5"),
    "gaps": lines("{} {}", [7 * node**3 for node in range(12)]),
    "negative": lines("{} {}", range(-5, 7)),
    "past 64 bits": lines("{} {}", range(10**20 - 5, 10**20 + 7)),
    "past the digits of a float": lines("{} {}", range(10**17 - 5, 10**17 + 7)),
    "padded": lines("{:03} {:03}"),
    "aligned": lines("{:5} {:5}"),
    "both ways": PLAIN + lines("{1} {0}"),
    "backwards": lines("{1} {0}", edges=EDGES[::-1]),
    "tabs and spaces": PLAIN.replace(" ", "\t", 9),
    "bars": lines("{}|{}"),
    "colons": lines("{}: {}"),
    "comments after edges": lines("{} {}  # an edge, really"),
    "comments between": lines("# next\n\n{} {}"),
    "excel": '\ufeffsep=;\r\n"Source";"Target"\r\n' + lines('"{}";"{}";\r') + ";;\r\n",
    "title": "My network,\n,\nfrom,to\n" + CSV,
    "margin": lines(",{},{}"),
    "old mac": PLAIN.replace("\n", "\r"),
    "utf-16": lines("{}\t{}").encode("utf-16"),
    "latin-1": lines("{},{}", [f"n{chr(0xE0 + node)}" for node in range(12)]).encode("latin-1"),
    "any header over numbers": "person friend\n" + PLAIN,
    "header over names": "source,target\n" + lines("{},{}", TOWNS),
    "numbered header over names": "Town 1\tTown 2\n" + lines("{}\t{}", TOWNS),
    "numbered names": lines("{} {}", [f"v{node:02}" for node in range(12)]),
    "names with spaces": lines("{}, {}", TOWNS),
    "no-break spaces": lines("{},{}", TOWNS).replace(" ", "\N{NO-BREAK SPACE}", 1),
    "names in quotes": lines('"{}" "{}"', TOWNS),
    "names with commas": lines('"{}, X","{}, X"', TOWNS),
    "hashtags in quotes": lines('"#{}" "#{}"', LETTERS),
    "joined files": "from,to\n" + CSV.replace("3,4", "\ufefffrom,to\n3,4"),
    "joined files of names": "from to\n" + lines("{} {}", LETTERS).replace("d e", "from to\nd e"),
    "gephi": "Id,Source,Target,Type,Weight,Label\n" + lines("9,{},{},Undirected,1.0,"),
    "countries": "country,partner,weight\n" + lines("{},{},3", LETTERS),
    "pandas": FRAME.to_csv(),
    "pandas, tabs": FRAME.to_csv(sep="\t"),
    "pandas, no names": pd.DataFrame(EDGES).to_csv(),
    "pandas, no names over names": "0,1\n" + lines("{},{}", LETTERS),
    "pandas, one column of floats": FRAME.astype({"target": float}).to_csv(index=False),
    "r": '"","V1","V2"\n' + lines('"1",{},{}'),
    "savetxt": saved(lambda file: np.savetxt(file, ARRAY)),
    "savetxt, short": saved(lambda file: np.savetxt(file, ARRAY, "%.3e", ",", header="u,v")),
    "npy": saved(lambda file: np.save(file, ARRAY)),
    "npy of floats": saved(lambda file: np.save(file, ARRAY + 1.0)),
    "gz": gzip.compress(PLAIN.encode()),
    "bz2": bz2.compress(PLAIN.encode()),
    "xz": lzma.compress(PLAIN.encode()),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("block_size", [20, 2**18])
def test_every_spelling_is_the_same_graph(tmp_path, monkeypatch, spelling, block_size):
    monkeypatch.setattr(text_rows, "_CHARACTERS_AT_ONCE", block_size)
    files._graph_and_remarks.cache_clear()
    graph, notes = read(tmp_path, SPELLINGS[spelling])
    assert graph.adjacency().edges().tolist() == EDGES
    assert (graph.n, graph.edge_count, notes) == (12, 13, [])
    assert graph.key == parse_graph(EDGES).key


WEIGHTED = "".join(f"{a} {b} {a + b}\n" for a, b in EDGES)
NOTED = {
    "repeated edges count once: 2 of 15": PLAIN + "0 2\n3 1\n",
    "self-loops are dropped: 1 of 14": PLAIN + "4 4\n",
    "weights, from 2 to 19, are ignored": "source target weight\n" + WEIGHTED,
    "weights, from 1 to 2.5, are ignored": PLAIN.replace("4 5", "4 5 {'weight': 2.5}"),
    "weights, from -1 to -1, are ignored": lines("{} {} -1"),
    "line 1 is read as a comment": "#tag a\n" + lines("{} {}", LETTERS),
    "the column 'year' is ignored": "source target year\n" + WEIGHTED,
    "line 2: 'x' is read as the name of a node": PLAIN.replace("11", "x"),
    "line 2: 'nan' may stand for a missing value": lines("{} {}", [*LETTERS[:11], "nan"]),
}


@pytest.mark.parametrize("remark", NOTED)
def test_what_is_dropped_or_unusual_gets_a_note(tmp_path, remark):
    for _ in range(2):  # the second reading is from memory
        graph, [note] = read(tmp_path, NOTED[remark])
        assert remark in note and note.startswith(str(tmp_path))
        assert graph.adjacency().edges().tolist() == EDGES


def test_the_header_of_pandas_above_nodes_from_1_gets_a_note(tmp_path):
    _, [note] = read(tmp_path, pd.DataFrame(ARRAY + 1).to_csv(index=False))
    assert "line 1 may be an edge, or the header that pandas writes" in note
    assert read(tmp_path, "0,1\n1,2\n2,3\n")[1] == read(tmp_path, "0,1\n1,2\n2,0\n")[1] == []


def test_a_self_loop_keeps_a_node_that_has_no_edge(tmp_path):
    graph, _ = read(tmp_path, "0 1\n2 2\n1 3\n")
    assert (graph.n, graph.adjacency().edges().tolist()) == (4, [[0, 1], [1, 3]])


MATRIX = nx.to_numpy_array(GRAPH, range(12), dtype=int)
REFUSED = [
    (WEIGHTED, "line 2: a further column has both 2 and 11.*weights"),
    (FRAME.to_csv(header=False), "line 2: .*number the rows"),
    (FRAME.to_csv(index_label=False), "line 1: the header .* has no name for one column"),
    ("source,target,weight\n0,1,1\n0,2,0\n", "line 3: a weight of 0"),
    ("source,target,weight\n0,1,heavy\n", "line 2: expected a number"),
    ("a,b,c\n" + lines("{},{},1"), "line 1: it is not clear which"),
    ("a pp c\nb pp c\n", "line 1: an edge has two nodes"),
    (saved(lambda file: np.savetxt(file, MATRIX)), "line 1: .*adjacency matrix"),
    (saved(lambda file: np.savetxt(file, 1 - np.eye(300), "%d")), "adjacency matrix"),
    (saved(lambda file: np.save(file, MATRIX)), "adjacency matrix"),
    (pd.DataFrame(MATRIX).to_csv(), "adjacency matrix"),
    (pd.DataFrame(MATRIX).to_csv(index=False), "adjacency matrix"),
    (pd.DataFrame(MATRIX, list(LETTERS), list(LETTERS)).to_csv(), "adjacency matrix"),
    ("0 1 1\n1 0 1\n1 1 0\n", "adjacency matrix"),
    ("0 0 1\n0 0 1\n1 1 0\n", "adjacency matrix"),
    (saved(lambda file: nx.write_adjlist(GRAPH, file)), "line 6: .*adjacency list"),
    (saved(lambda file: nx.write_adjlist(nx.path_graph(4), file)), "line 7: .*adjacency list"),
    (saved(lambda file: nx.write_multiline_adjlist(GRAPH, file)), "adjacency list"),
    ("0: 1 3\n1: 0 2\n2: 1 3\n3: 0 2\n", "adjacency list"),
    ("12 13\n" + PLAIN, "line 1 may be an edge, or the counts"),
    ("13 12\n" + PLAIN, "line 1 may be an edge, or the counts"),
    ("12 13\n" + lines("{} {}", range(1, 13)), "line 1 may be an edge, or the counts"),
    ("12 13\n" + SPELLINGS["both ways"], "line 1 may be an edge, or the counts"),
    ("12\n" + PLAIN, "line 1: .*line of counts"),
    ("12 12 13\n" + PLAIN, "line 2: .*line of counts"),
    ("%%MatrixMarket matrix coordinate pattern symmetric\n12 12 13\n" + PLAIN, "Matrix Market"),
    ("% bip unweighted\n" + PLAIN, "bipartite"),
    (saved(lambda file: nx.write_graphml_xml(GRAPH, file)), "GraphML"),
    (saved(lambda file: nx.write_gml(GRAPH, file)), "GML"),
    ('*Vertices 2\n1 "a"\n2 "b"\n*Edges\n1 2\n', "Pajek"),
    ("graph {\n0 -- 1\n}\n", "DOT"),
    ("c a graph\np edge 2 1\ne 1 2\n", "DIMACS"),
    ("# a\nb 1\nc 1\n# b\nc 1\n", "LGL"),
    (str(EDGES), "JSON"),
    ("person,friend\n" + lines("{},{}", LETTERS), "line 1 may be a header or an edge"),
    (pd.DataFrame(ARRAY + 100).to_csv(index=False), "line 1 .*the header that pandas writes"),
    ("from to\nto be\n", "line 1 may be a header or an edge, since 'to' is a node in line 2"),
    (lines("{},{}", LETTERS) + "source,target\n", "line 14 looks like a header"),
    (lines("({}, {})"), r"line 1: '\(0' does not look like one node"),
    (saved(lambda file: nx.write_edgelist(nx.grid_2d_graph(3, 3), file)), "line 1: "),
    (lines("{} {};"), "line 1: '2;' does not look like one node"),
    ("a #b\n#b c\n", "line 2 may be a comment, or an edge"),
    ("New York Boston\nBoston Salem\n", "spaces need quotes"),
    (CSV + "3,\n", "line 14: expected the two nodes"),
    ("source,target\n1,\n2,\n", "line 2: expected the two nodes"),
    (CSV + ",3\n", "line 14: a node is missing"),
    (CSV + "3,NA\n", "line 14: 'NA' may stand for a missing value"),
    (CSV + "#REF!,3\n", "line 14: '#REF!' may stand for a missing value"),
    (CSV + "3 7\n", "line 14: expected the two nodes"),
    (CSV + '3,"7\n', "line 14: a quote is not closed"),
    (PLAIN + "3 0.5\n", "line 14: a node is a whole number or a name"),
    (saved(lambda file: np.savetxt(file, ARRAY / 2)), "line 2: a node is a whole number"),
    (PLAIN + "3 07\n", "line 14: '07' and '7' may be one node or two"),
    (PLAIN + "3 1.23457E+11\n", "line 14: .*lost its last digits"),
    ("", "no edges"),
    ("# nothing\n", "no edges"),
    ("source,target\n", "no edges"),
    ("1 1\n", "no edge between two different nodes"),
    ("0 1 " * 10**5, "far too long"),
    (bytes(1000), "not text"),
    (b"PK\3\4 and so on", "zip file"),
    (SPELLINGS["gz"][:-10], "damaged or cut short"),
    (SPELLINGS["npy"][:-10], "not a whole .npy file"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSED, ids=[cause for _, cause in REFUSED])
def test_what_might_be_another_graph_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        read(tmp_path, content)
    assert str(tmp_path) in str(refusal.value)


@pytest.mark.parametrize("doubtful", ["3 2\n1 2\n1 3\n", "a b\nc d\nd e\n"])
def test_a_header_settles_a_doubt_about_the_first_line(tmp_path, doubtful):
    with pytest.raises(InputError, match="put the header `source target` above it"):
        read(tmp_path, doubtful)
    assert read(tmp_path, "source target\n" + doubtful)[0].edge_count == 3


def test_shuffled_lists_agree_with_networkx(tmp_path, monkeypatch):
    monkeypatch.setattr(text_rows, "_CHARACTERS_AT_ONCE", 100)
    rng = np.random.default_rng(0)
    for highest in (60, 10**4, 10**12):
        nodes = rng.integers(highest, size=40).tolist()
        pairs = rng.choice(nodes, (150, 2)).tolist()
        # Some blocks are plain numbers, and others are read line by line, or as names.
        forms = rng.choice(["{} {}", "{} {} # x", "{}.00 +{}"], 150, p=[0.9, 0.05, 0.05])
        rows = [form.format(*pair) for form, pair in zip(forms, pairs, strict=True)]
        graph, _ = read(tmp_path, "\n".join(rows))
        expected = nx.convert_node_labels_to_integers(nx.Graph(pairs), ordering="sorted")
        edges = sorted(sorted(edge) for edge in expected.edges if edge[0] != edge[1])
        assert (graph.n, graph.adjacency().edges().tolist()) == (len(expected), edges)


def test_the_limits_hold_to_the_last_edge_and_node(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EDGES", 13)
    monkeypatch.setattr(limits, "CELLS", 12)
    assert read(tmp_path, "# at the limits\nfrom to\n" + PLAIN)[0].n == 12
    # The lines are counted before any is read, so the faulty one is never seen.
    with pytest.raises(InputError, match="edges is past the limit of 13"):
        read(tmp_path, PLAIN + "faulty\n")
    for nodes in (range(13), [*LETTERS, "m"]):
        with pytest.raises(InputError, match="nodes is past the limit of 12"):
            read(tmp_path, lines("{} {}", nodes, [*EDGES[:-1], [9, 12]]))


def test_a_file_is_parsed_once_until_its_bytes_change(tmp_path):
    first, _ = read(tmp_path, "0 1\n1 2\n")
    assert read(tmp_path, "0 1\n1 2\n")[0].adjacency() is first.adjacency()
    assert read(tmp_path, "0 1\n0 2\n")[0] != first
