"""Links that were copied from the released dashboard still lead to the same answers."""

from urllib.parse import parse_qs, urlsplit

import pytest

from release.comparing import assert_kept, stored
from release.links import answer_on_page

LINKS = stored("links.json")


@pytest.mark.parametrize("released", LINKS, ids=range(len(LINKS)))
def test_a_released_link_keeps_every_setting_and_its_answer(visit, released):
    user = visit(released["link"])
    asked, kept = (parse_qs(urlsplit(link).query) for link in (released["link"], user.page.url))
    assert kept == asked
    assert_kept(released["answer"], answer_on_page(user))
