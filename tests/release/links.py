"""The answer that a page of the dashboard shows, as plain data."""

import json
import re


def answer_on_page(visitor):
    """The exported JSON. The lesson exports none, so for it, the numbers in its headline."""
    if "page=learn" in visitor.page.url:
        return {
            "headline": [float(number) for number in re.findall(r"\d[\d.]*\d|\d", visitor.headline)]
        }
    visitor.press("Export")
    return json.loads(visitor.download("JSON").read_text(encoding="utf-8"))
