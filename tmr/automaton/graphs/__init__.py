"""Graphs, on which a cell's neighbours are the cells that an edge joins it to."""
