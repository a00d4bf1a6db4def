"""A guessed study as the text of a commented study file."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

_HINTS = """
# Other keys that are often wanted:
#   under [parameters]   bounds = { name = [0, 1] }   log = ["name"]
#   under [[outputs]]    transform = "log10"   floor = 1.0   scale = 1000.0   units = "m"
#   under [calibration]  eofs = 20   discrepancy = "estimate"   stages = 2   taper = "auto"
#   under [design]       sd = 1.0   min_spacing = 5.0   existing = [[3.0, 4.0]]
"""


def study_text(keys: Mapping[str, Any], comments: Sequence[str] = (), question: str = "") -> str:
    """Format `keys` as a TOML study file, with `comments` above and hints on other keys below.

    A `question` is what still keeps the study from loading, and is marked at the top.
    """
    import tomli_w

    if question:
        keys = {**keys, "outputs": keys.get("outputs") or [{"file": ""}]}
        comments = [
            f"OPEN QUESTION: {question}",
            "Settle it below, then run kalmanac check.",
            *comments,
        ]
    lines = [
        line
        for comment in comments
        for line in textwrap.wrap("".join(filter(str.isprintable, comment)), 96)
    ]
    sections = [
        tomli_w.dumps(
            {key: value for key, value in keys.items() if not isinstance(value, list | dict)}
        )
    ]
    for key, value in keys.items():
        if isinstance(value, dict):
            sections.append(tomli_w.dumps({key: value}))
        elif isinstance(value, list):
            # Write one [[section]] per entry, as tomli_w would put short entries in an inline list.
            sections += [
                tomli_w.dumps({key: entry}).replace(f"[{key}]", f"[[{key}]]", 1) for entry in value
            ]
    return "".join(f"# {line}\n" for line in lines) + "\n".join(sections) + _HINTS
