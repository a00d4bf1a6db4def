"""A page's parameters, made from the keys of its settings so that limits are stated only there."""

from collections.abc import Callable
from typing import Any, TypeVar

import param

from kalmanac.study.settings import Section

Owner = TypeVar("Owner", bound=type[param.Parameterized])
Wanted = TypeVar("Wanted", bound=Section)


class _Checked:
    """Refuses what a study file would, and in the same words."""

    __slots__ = ()

    def _validate(self: Any, value: Any) -> None:
        if self.owner is not None:
            self.owner.choices_type.parse({self.name: value})


class Boolean(_Checked, param.Boolean):
    """True or False."""


class Integer(_Checked, param.Integer):
    """A whole number."""


class Number(_Checked, param.Number):
    """A real number."""


class Selector(_Checked, param.Selector):
    """One of a few words."""


class String(_Checked, param.String):
    """A name."""


class Collection(_Checked, param.ClassSelector):
    """Names, numbers or places, as a list or a tuple; or a dictionary of them."""


class Either(_Checked, param.ClassSelector):
    """One of several types, such as a number or the word "auto"."""


_PLAIN = {"boolean": Boolean, "integer": Integer, "number": Number, "string": String}
_CLASSES = {
    "integer": (int,),
    "number": (int, float),
    "string": (str,),
    "array": (tuple, list),
    "object": (dict,),
}


def with_parameters(choices_type: type[Section]) -> Callable[[Owner], Owner]:
    """Give a page a typed, documented parameter for each key of `choices_type`."""

    def add(page: Any) -> Any:
        page.choices_type = choices_type
        for key, schema in choices_type.model_json_schema()["properties"].items():
            default = choices_type.model_fields[key].default
            page.param.add_parameter(key, _parameter(schema, default))
        return page

    return add


def settings_of(section: type[Wanted], choices: Section) -> Wanted:
    """The study-file settings among a page's choices, without those about what is in view."""
    return section.parse(choices.model_dump(include=set(section.model_fields)))


def _parameter(schema: dict[str, Any], default: Any) -> param.Parameter:
    ways = schema.get("anyOf", [schema])
    kinds = [way for way in ways if way["type"] != "null"]
    common = {"default": default, "doc": schema["description"], "allow_refs": True}
    common["allow_None"] = len(kinds) < len(ways)
    kind, name = kinds[0], kinds[0]["type"]
    if len(kinds) > 1 or name not in _PLAIN:
        classes = tuple(dict.fromkeys(one for kind in kinds for one in _CLASSES[kind["type"]]))
        return (Either if len(kinds) > 1 else Collection)(class_=classes, **common)
    if "enum" in kind:
        return Selector(objects=[None] * common["allow_None"] + kind["enum"], **common)
    if name in ("integer", "number"):
        ends = ("Minimum", "Maximum")
        common["bounds"] = tuple(kind.get(f"exclusive{e}", kind.get(e.lower())) for e in ends)
        common["inclusive_bounds"] = tuple(f"exclusive{end}" not in kind for end in ends)
    return _PLAIN[name](**common)
