import pytest

from kalmanac_app import text


@pytest.mark.parametrize(
    ("mean", "error", "expected"),
    [
        (0.58012, 0.0312, "0.580 ± 0.031"),
        (-512.3, 290.0, "−510 ± 290"),
        (3.14159e-24, 2e-26, "3.142×10⁻²⁴ ± 2.0×10⁻²⁶"),
        (1e-9, 2.0, "0 ± 2.0"),
        (9.99996e8, 1e7, "1.00×10⁹ ± 1.0×10⁷"),
    ],
)
def test_an_estimate_shows_only_the_digits_its_error_supports(mean, error, expected):
    assert text.estimate(mean, error) == expected


def test_short_numbers_lose_trailing_zeros_but_not_hundreds():
    assert [text.short(v) for v in (100, 1.5, 0.02, 2e9)] == ["100", "1.5", "0.02", "2×10⁹"]


def test_users_text_is_escaped_once_wherever_it_is_nested():
    cell = text.html("<b>{}</b>", "<i>&")
    assert "<td><b>&lt;i&gt;&amp;</b></td><td>&lt;u&gt;</td>" in text.table([], [[cell, "<u>"]])
