"""Turning files or arrays into a checked `Study`."""
