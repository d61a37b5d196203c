"""Graphs as users give them.

A *node* is what the user calls an end of an edge: a number or a name. Its *cell* is its place among
all nodes in sorted order. Each reader adds its edges to an `EdgeList`, which makes the graph.
"""
