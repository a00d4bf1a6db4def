import subprocess
import sys

import pytest

import kalmanac

SCRIPT = """
import importlib, pkgutil, sys, kalmanac
def loaded(*names): return sorted(set(names) & set(sys.modules))
names = [module.name for module in pkgutil.iter_modules(kalmanac.__path__) if module.ispkg]
def import_all(part):
    package = importlib.import_module(f"kalmanac.{part}")
    for module in pkgutil.walk_packages(package.__path__, f"kalmanac.{part}."):
        importlib.import_module(module.name)
import_all("inference"), import_all("design")
print(loaded("pandas", "pydantic", "xarray", "netCDF4", "rich", "typer", "kalmanac.study"))
for name in names: import_all(name)
print(loaded("panel", "bokeh", "holoviews", "kalmanac_app"))
"""


def test_the_mathematics_imports_no_readers_and_the_library_no_front_end():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.stdout.splitlines() == ["[]", "[]"], done.stderr


def test_every_public_name_is_there_and_no_other():
    assert all(callable(getattr(kalmanac, name)) for name in kalmanac.__all__)
    assert set(kalmanac.__all__) <= set(dir(kalmanac))
    with pytest.raises(AttributeError):
        _ = kalmanac.calibrat
