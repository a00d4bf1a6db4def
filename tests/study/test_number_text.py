import pytest

from kalmanac.calibration.quoted import Figure
from kalmanac.study.number_text import ascii_number, estimate, fixed, interval_text, short
from kalmanac.study.quantity import Quantity


@pytest.mark.parametrize(
    ("mean", "error", "expected"),
    [
        (0.58012, 0.0312, "0.580 ± 0.031"),
        (-512.3, 290.0, "−510 ± 290"),
        (3.14159e-24, 2e-26, "3.142×10⁻²⁴ ± 2.0×10⁻²⁶"),
        (1e-9, 2.0, "0 ± 2.0"),
        (8.04e-25, 5e-25, "(8.0 ± 5.0)×10⁻²⁵"),
        (9.99996e8, 1e7, "1.000×10⁹ ± 1.0×10⁷"),
    ],
)
def test_an_estimate_shows_only_the_digits_its_error_supports(mean, error, expected):
    assert estimate(mean, error) == expected


@pytest.mark.parametrize(
    ("mean", "error", "expected"),
    [
        (1234567.891, 0.5, "1234567.891 ± 0.500"),
        (2.4, 0.525, "2.400 ± 0.525"),
        (0.9996, 0.525, "1.000 ± 0.525"),
        (2.4, 0.9996, "2.40 ± 1.00"),
        (21573.0, 3332.0, "21570 ± 3330"),
        (-3.14159e-24, 2e-26, "-3.1416e-24 ± 2.00e-26"),
    ],
)
def test_an_estimate_for_the_terminal_can_be_pasted_into_a_program(mean, error, expected):
    assert estimate(mean, error, 3, ascii_number) == expected


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (-31.034, -30.847, "−31.034 to −30.847"),
        (11.82, 14.23, "11.8 to 14.2"),
        (-0.0031, 52.4, "−0.003 to 52"),
        (-441.0, -12.3, "−440 to −10"),
        (0.0, 1234.0, "0 to 1,230"),
        (5.0, 5.0, "5.00 to 5.00"),
    ],
)
def test_an_interval_shows_only_the_digits_its_width_supports(low, high, expected):
    assert interval_text(low, high) == expected


def test_on_a_log_scale_each_end_keeps_two_digits():
    assert interval_text(0.0031, 52.4, is_log=True) == "0.0031 to 52"
    assert interval_text(4.96, 15.2, is_log=True) == "5.0 to 15"


@pytest.mark.parametrize(
    ("median", "said"), [(None, "8.7 (5.1 to 15.2)"), (8.21, "8.2 (5.1 to 15)")]
)
def test_an_estimate_is_rounded_as_its_interval_is(median, said):
    figure = Figure(Quantity("a"), 8.7, 2.9, (5.07, 15.2), median)
    assert f"{figure.best} ({figure.span})" == said


def test_short_numbers_lose_trailing_zeros_but_not_hundreds():
    assert [short(v) for v in (100, 1.5, 0.02, 1e6, 2e9)] == [
        "100",
        "1.5",
        "0.02",
        "1,000,000",
        "2×10⁹",
    ]


def test_a_small_negative_number_rounds_to_a_plain_zero():
    assert [fixed(v) for v in (-0.004, -0.006, -0.0)] == ["0.00", "−0.01", "0.00"]


@pytest.mark.parametrize(
    ("mean", "sd", "interval", "bounds", "said"),
    [
        (0.8267, 0.0861, (0.6562, 0.9293), (), "0.827 (0.656 to 0.929)"),
        (13.9, 4.1, (6.62, 29.56), (5, 30), "13.9 (6.6 to 29.6)"),
        (3.347, 0.13, (3.088, 3.4961), (3, 3.5), "3.35 (3.09 to 3.50)"),
        (3.9912, 0.0244, (3.96, 3.99999), (1, 4), "3.991 (3.960 to 4.000)"),
        (-2.8, 11, (-12.9, -0.0004), (-1000, 0), "−3 (−13 to 0)"),
    ],
)
def test_a_figure_is_rounded_as_it_is_beside_its_sd(mean, sd, interval, bounds, said):
    figure = Figure(Quantity("a"), mean, sd, interval, bounds=bounds)
    assert f"{figure.best} ({figure.span})" == said
    assert estimate(mean, sd).startswith(f"{figure.best} ±")
