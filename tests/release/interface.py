"""The promised interface as plain data, so that a release's can be stored and compared."""

import inspect
from pathlib import Path

import numpy as np
import typer.main

import kalmanac
from kalmanac_app import cli, notebook

STORED = Path(__file__).parent / "stored"
# How files are read again is Kalmanac's own business, though a study holds the means.
_OPAQUE = {"reader", "origin"}


def describe_interface():
    """Functions with their arguments, objects with their attributes, flags and study keys."""
    functions = {name: getattr(kalmanac, name) for name in kalmanac.__all__}
    del functions["KalmanacError"]
    objects = _examples()
    return {
        "names": sorted(kalmanac.__all__),
        "functions": {
            name: _arguments(function)
            for name, function in (functions | {"notebook.plots": notebook.plots}).items()
        },
        "attributes": _attributes_within(objects),
        "commands": _commands(),
        "study_keys": _study_keys(type(objects["study"].spec).model_json_schema()),
    }


def _examples():
    """One of each public class and of each kind of result."""
    study = kalmanac.load_study(STORED / "map.kalmanac")
    theta = np.linspace(0, 1, 6)[:, None]
    runs, error = kalmanac.Ensemble(theta, theta**2), kalmanac.ErrorCovariance([1.0])
    return {
        "Ensemble": runs,
        "ErrorCovariance": error,
        "Operator": kalmanac.Operator([[1.0]]),
        "SiteProblem": kalmanac.SiteProblem(runs, 1.0),
        "Taper": kalmanac.Taper([0.0], 1.0),
        "Update": kalmanac.Update(runs, [0.5], error),
        "stage": kalmanac.run_stages(runs, [0.5], error, model=np.square)[0],
        "study": study,
        "calibration": kalmanac.calibrate(study, compare="bootstrap"),
        "plan": kalmanac.plan_sites(study),
    }


def _attributes_within(objects):
    """The attributes of each object, and of each of ours that it holds.

    They are listed by the path that reaches them, because the classes' names are not promised.
    """
    found = {}
    for name, item in objects.items():
        for attribute, value in _public(item).items():
            found[f"{name}.{attribute}"] = _arguments(value) if inspect.isroutine(value) else None
            inner = value[0] if isinstance(value, tuple) and value else value
            is_ours = type(inner).__module__.startswith("kalmanac.")
            if is_ours and type(inner) not in map(type, objects.values()):
                found |= {
                    f"{name}.{attribute}.{key}": _arguments(v) if inspect.isroutine(v) else None
                    for key, v in _public(inner).items()
                    if key not in _OPAQUE
                }
    return found


def _public(item):
    # A section of the study file is described by its keys, not by pydantic's methods.
    is_section = hasattr(type(item), "model_fields")
    names = type(item).model_fields if is_section else dir(item)
    return {name: getattr(item, name) for name in names if not name.startswith("_")}


def _arguments(function):
    """Such as "study", "seed=0" and "**keys", with a "*" before those that need their name."""
    listed = []
    for name, argument in inspect.signature(function).parameters.items():
        if argument.kind is argument.KEYWORD_ONLY and "*" not in listed:
            listed.append("*")
        stars = {argument.VAR_POSITIONAL: "*", argument.VAR_KEYWORD: "**"}.get(argument.kind, "")
        default = "..." if callable(argument.default) else repr(argument.default)
        listed.append(stars + name + ("" if argument.default is argument.empty else f"={default}"))
    return listed


def _commands():
    def usage(command):
        options = [option for option in command.params if option.param_type_name == "option"]
        return {
            "arguments": [one.required for one in command.params if one not in options],
            "flags": {flag: option.required for option in options for flag in option.opts},
        }

    main = typer.main.get_command(cli.app)
    return {"": usage(main)} | {name: usage(command) for name, command in main.commands.items()}


def _study_keys(schema):
    """For each key, by its path: whether it is required, its default, and the words it takes."""
    keys = {}

    def nested(node):
        if isinstance(node, dict):
            yield node
        for child in node.values() if isinstance(node, dict) else node:
            if isinstance(child, dict | list):
                yield from nested(child)

    def visit(section, prefix):
        for key, entry in section["properties"].items():
            parts = list(nested({k: v for k, v in entry.items() if k != "default"}))
            inner = [part["$ref"].rpartition("/")[2] for part in parts if "$ref" in part]
            words = [word for part in parts for word in part.get("enum", [])]
            keys[prefix + key] = {
                "required": key in section.get("required", ()),
                "default": None if inner else entry.get("default"),
                "words": words + [part["const"] for part in parts if "const" in part],
            }
            if inner and key != "presets":
                visit(schema["$defs"][inner[0]], f"{prefix}{key}.")

    visit(schema, "")
    return keys
