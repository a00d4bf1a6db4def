"""Warnings about keys that a user has set but that change nothing."""

from collections.abc import Iterable
from typing import NamedTuple

from kalmanac.study.settings import Section, TaperSettings


class Unused(NamedTuple):
    """If `applies`, the `keys` have no effect, and `advice` says what would make them count."""

    applies: bool
    keys: tuple[str, ...]
    advice: str


def unused_warnings(section: Section, where: str, rules: Iterable[Unused]) -> list[str]:
    """A warning for each key that a rule finds unused, if it is not at its default.

    A default is never reported, because saved studies and pages state every key. Where several
    rules apply to a key, the first one gives the advice.

    Args:
        section: The settings as the user gave them.
        where: The section's place in the study file, such as "[design]".
        rules: When each key has no effect.
    """
    fields, advice = type(section).model_fields, dict[str, str]()
    for rule in rules:
        for key in rule.keys if rule.applies else ():
            if getattr(section, key) != fields[key].default:
                advice.setdefault(key, rule.advice)
    return [f'"{key}" in {where} has no effect. {text}' for key, text in advice.items()]


def taper_rules(settings: TaperSettings, is_tapered: bool) -> list[Unused]:
    """The taper's form and kernel count only where a taper is in use."""
    advice = "No taper is in use. It counts when taper is a range, and the outputs can be tapered."
    # An estimated range is chosen under the kernel, even if it then comes out as no taper.
    keys = ("taper_form",) if settings.taper == "auto" else ("taper_form", "taper_kernel")
    return [Unused(not is_tapered, keys, advice)]
