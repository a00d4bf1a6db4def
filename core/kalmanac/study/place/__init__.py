"""Coordinate systems, and the shapes and weights that depend on them."""
