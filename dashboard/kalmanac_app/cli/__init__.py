"""The `kalmanac` command, and what it shows in a terminal."""

from kalmanac_app.cli.commands import app, main

__all__ = ["app", "main"]
