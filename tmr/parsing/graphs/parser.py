"""Reading the key `graph`: the name of a kind, or the user's own graph."""

import os
import re
from collections.abc import Mapping, Set
from dataclasses import replace
from typing import Any

import numpy as np

from tmr import limits
from tmr.automaton.graphs.kinds import GRAPHS, GivenGraph, GraphKind
from tmr.automaton.starts.given import DIGEST_LENGTH
from tmr.errors import InputError, named, quote
from tmr.parsing.graphs.files import EdgesFile, read_graph
from tmr.parsing.graphs.objects import graph_of_object
from tmr.parsing.graphs.simple_graph import graph_of_cells, remarks_on
from tmr.parsing.numbers import to_integer
from tmr.parsing.options import parse_choice
from tmr.parsing.user_files import base_folder
from tmr.parsing.user_paths import user_path

_DIGEST = re.compile(f"[0-9a-f]{{{DIGEST_LENGTH}}}")
_PAIRS = re.compile(r"[0-9]{1,8}-[0-9]{1,8}(?: [0-9]{1,8}-[0-9]{1,8})*+")
_SPEC_FIELDS = {"digest", "n", "edges", "degrees"}
_LOOKS_LIKE_A_PATH = re.compile(r"[/\\]|\.[A-Za-z]\w*$")


def parse_graph(spec: object) -> GraphKind | None:
    """Return the kind of graph that the key names, or the graph that it holds.

    >>> graph = parse_graph([("b", "c"), ("a", "b")])
    >>> graph.n, graph.adjacency().edges().tolist(), graph == parse_graph([[10, 9], [9, 8]])
    (3, [[0, 1], [1, 2]], True)
    """
    if spec is None or isinstance(spec, GraphKind):
        return spec
    if isinstance(spec, os.PathLike):
        return _parse_file(spec)
    if is_graph_object(spec):
        with remarks_on("graph"):
            return graph_of_object(spec)
    if isinstance(spec, str) and _LOOKS_LIKE_A_PATH.search(spec):
        raise InputError(f"to read a file of edges, write {{'file': {quote(spec)}}}")
    if isinstance(spec, Mapping):
        return _parse_mapping(spec)
    return parse_choice(spec, GRAPHS, "graph")


def is_graph_object(spec: object) -> bool:
    """Return whether a value of the key is meant to hold edges, and is no name or `{file: …}`."""
    if isinstance(spec, Set) or hasattr(spec, "tocoo"):  # some of these are mappings too
        return True
    is_one_value = spec is None or np.isscalar(spec) or getattr(spec, "ndim", None) == 0
    return not is_one_value and not isinstance(spec, Mapping | GraphKind)


def _parse_mapping(spec: Mapping[Any, Any]) -> GraphKind:
    words = [str(word).strip().lower() for word in spec]
    if words == [GivenGraph.name]:
        [argument] = spec.values()
        with named(GivenGraph.name):
            return _parse_file(argument)
    if len(words) == 1:
        return parse_choice(spec, GRAPHS, "graph")
    if GivenGraph.name in words:
        raise InputError("write it as {file: PATH}, with no other key inside the braces")
    raise InputError(
        f"expected a name, {{file: PATH}} or a list of edges, not {quote(spec)}. Keys such as "
        "`n` stand beside `graph`. If these are each node's neighbours, give the pairs instead"
    )


def _parse_file(argument: Any) -> GivenGraph:
    """Return the graph that the argument of `{file: …}` stands for.

    A path is read at once. The argument in a `GivenGraph.spec` has the digest of the graph, so its
    file is not read until the edges are needed.
    """
    fields = dict(argument) if isinstance(argument, Mapping) else {"path": argument}
    path = fields.pop("path", "")
    folder = base_folder(fields.pop("folder", None))
    if not fields:
        graph = read_graph(user_path(path, folder))
        source = EdgesFile(os.fspath(path) if isinstance(path, os.PathLike) else str(path), folder)
        return replace(graph, source=source)

    if set(fields) - {"pairs"} != _SPEC_FIELDS or not isinstance(path, str):
        raise InputError(f"expected a path, not {quote(argument)}")
    return replace(_graph_of_spec(fields), source=EdgesFile(path, folder) if path else None)


def _graph_of_spec(fields: Mapping[str, Any]) -> GivenGraph:
    digest = str(fields["digest"])
    if not _DIGEST.fullmatch(digest):
        raise InputError(f"{quote(digest)} is not the digest of a graph")
    n = to_integer(fields["n"], 2, limits.CELLS)
    if not isinstance(fields["degrees"], list):
        raise InputError(f"expected a list of degrees, not {quote(fields['degrees'])}")
    described = GivenGraph(
        digest=digest,
        n=n,
        edge_count=to_integer(fields["edges"], 1, limits.EDGES),
        degrees=tuple(to_integer(degree, 0, n - 1) for degree in fields["degrees"]),
    )
    if "pairs" not in fields:
        return described

    pairs = str(fields["pairs"])
    if _PAIRS.fullmatch(pairs):
        cells = np.fromstring(pairs.replace("-", " "), np.int64, sep=" ").reshape(-1, 2)
        graph = graph_of_cells([cells], len(cells), n) if cells.max() < n else None
        if graph == described:
            return graph
    raise InputError("the `pairs` are not those of the graph with this digest")
