from kalmanac.study.html_text import html, notebook_summary, table


def test_users_text_is_escaped_once_wherever_it_is_nested():
    cell = html("<b>{}</b>", "<i>&")
    assert "<td><b>&lt;i&gt;&amp;</b></td><td>&lt;u&gt;</td>" in table([], [[cell, "<u>"]])


def test_a_notebook_summary_keeps_users_text_as_text():
    summary = notebook_summary("<a>", ["<a>"], [["<a>"]], ["<a>"])
    assert summary.count("&lt;a&gt;") == 4
