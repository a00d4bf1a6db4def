"""A program written against the release still finds every name, argument, flag and key."""

import pytest

from release.comparing import stored
from release.interface import describe_interface

RELEASED = stored("interface.json")


@pytest.fixture(scope="module")
def today():
    return describe_interface()


def accepts_the_same_calls(released, found):
    """The released arguments keep their places and defaults, and any new one is optional."""

    def by_position(arguments):
        return arguments[: [*arguments, "*"].index("*")]

    added = [argument for argument in found if argument not in released]
    return (
        by_position(found)[: len(by_position(released))] == by_position(released)
        and {*released} - {"*"} <= {*found}
        and all("=" in argument or "*" in argument for argument in added)
    )


@pytest.mark.parametrize(
    ("found", "is_accepted"),
    [
        (["a", "b=1", "*", "c=2", "new=0"], True),
        (["a", "b=1", "c=2"], True),
        (["a", "new=0", "b=1", "*", "c=2"], False),
        (["a", "b=2", "*", "c=2"], False),
        (["a", "*", "b=1", "c=2"], False),
        (["a", "b=1", "*", "c=2", "new"], False),
        (["a", "b=1"], False),
    ],
)
def test_the_comparison_of_arguments_tells_a_break_from_an_addition(found, is_accepted):
    assert accepts_the_same_calls(["a", "b=1", "*", "c=2"], found) == is_accepted


def test_every_name_is_still_exported(today):
    assert {*RELEASED["names"]} <= {*today["names"]}


@pytest.mark.parametrize("kind", ["functions", "attributes"])
def test_every_function_and_attribute_is_there_and_takes_the_same_calls(today, kind):
    assert sorted(RELEASED[kind].keys() - today[kind].keys()) == []
    changed = {
        name: (arguments, today[kind][name])
        for name, arguments in RELEASED[kind].items()
        if (arguments is None) != (today[kind][name] is None)
        or not accepts_the_same_calls(arguments or [], today[kind][name] or [])
    }
    assert changed == {}


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_every_command_takes_the_same_arguments_and_flags(today, name):
    released, found = RELEASED["commands"][name], today["commands"][name]
    assert found["arguments"] == released["arguments"]
    assert released["flags"].keys() <= found["flags"].keys()
    assert all(released["flags"].get(flag) for flag, needed in found["flags"].items() if needed)


def test_every_study_key_keeps_its_default_and_its_words(today):
    for key, released in RELEASED["study_keys"].items():
        found = today["study_keys"][key]
        assert released["required"] or found["default"] == released["default"], key
        assert {*released["words"]} <= {*found["words"]}, key
    required = {key for key, found in today["study_keys"].items() if found["required"]}
    assert all(RELEASED["study_keys"].get(key, {}).get("required") for key in required)
