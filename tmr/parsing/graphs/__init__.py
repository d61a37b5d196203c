"""Graphs as users give them."""
