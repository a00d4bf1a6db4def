"""Holding today's answers to those that a release stored."""

import json

import pytest

from release.interface import STORED


def stored(name):
    return json.loads((STORED / name).read_text(encoding="utf-8"))


def assert_kept(released, found, path="the answer"):
    """Every released key is still there, with the same value up to round-off. New keys may join.

    Wording is not promised, so the stored answers hold no warnings and empty findings.
    """
    if path.endswith((".warnings", ".finding")):
        assert type(found) is type(released), path
    elif isinstance(released, dict):
        for key, value in released.items():
            assert key in found, f"{path} has lost {key}"
            assert_kept(value, found[key], f"{path}.{key}")
    elif isinstance(released, list):
        assert len(found) == len(released), path
        for index, (old, new) in enumerate(zip(released, found, strict=True)):
            assert_kept(old, new, f"{path}[{index}]")
    elif isinstance(released, float):
        assert found == pytest.approx(released, rel=1e-7), path
    else:
        assert found == released, path
