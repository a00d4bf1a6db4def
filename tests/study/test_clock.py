import cftime
import numpy as np
import pytest
from numpy.testing import assert_allclose

from kalmanac import KalmanacError
from kalmanac.study.axis import Axis
from kalmanac.study.clock import Clock, Date, read_date

CALENDARS = ["standard", "proleptic_gregorian", "julian", "365_day", "all_leap", "360_day"]
UNITS = ["seconds since 1-1-1", "hours since 1900-01-01 06:30:00", "days since 2000-02-28T00:00Z"]


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("units", UNITS)
def test_dates_and_numbers_agree_with_cftime(units, calendar):
    rng = np.random.default_rng(0)
    parts = rng.integers([1000, 1, 1, 0], [2400, 13, 29, 24], (50, 4)).tolist()
    numbers = cftime.date2num(
        [cftime.datetime(*part, calendar=calendar) for part in parts], units, calendar
    )
    clock = Clock.from_units(units, calendar)
    assert_allclose(
        clock.numbers([Date(y, m, d, h / 24) for y, m, d, h in parts]), numbers, rtol=1e-11
    )
    expected = [f"{y}-{m:02d}-{d:02d}T{h:02d}:00:00" for y, m, d, h in parts]
    assert clock.labels(numbers.astype(float), to_the_second=True) == expected
    for other in (
        Clock.from_units(UNITS[0], calendar),
        Clock.from_units("years since 1950", "noleap"),
    ):
        assert_allclose(
            clock.converted(other.converted(numbers * 1.0, clock), other), numbers, atol=0.02
        )


@pytest.mark.parametrize(
    ("units", "calendar", "value", "label"),
    [
        ("seconds since 1-1-1", "365_day", -125_000 * 365 * 86400.0, "-124999-01-01"),
        ("months since 2000-01", "", 13, "2001-02-01"),
        ("years since 1990-1-1", "none", 10.5, "2000-07-02"),
        ("365 days since 2000-1-1", "noleap", 3, "2003-01-01"),
        ("hours since 2000-01-01 00:00 +02:00", "", 1, "1999-12-31"),
    ],
)
def test_units_that_cftime_lacks_still_give_dates(units, calendar, value, label):
    assert Axis("t", np.array([value]), units, calendar).labels() == [label]


@pytest.mark.parametrize("text", ["01/02/2024", "1.2.2024", "2024-13-01", "2024", "spring"])
def test_what_could_be_misread_is_no_date(text):
    assert read_date(text) is None


@pytest.mark.parametrize(
    "text", ["2024-02-01", "2024/2/1", "2024-02", "1 Feb 2024", "February 1, 2024"]
)
def test_usual_spellings_of_a_date_are_read(text):
    assert read_date(text) == Date(2024, 2, 1)


DAYS = Axis("time", np.arange(21) * 365.0, "days since 2000-01-01", "noleap")


@pytest.mark.parametrize(
    ("name", "values", "units", "expected", "is_noted"),
    [
        ("time", [2003, 2007.2], "", [1095, 2628], True),
        ("time", [730, 3000], "", [730, 3000], False),
        ("time", [2003], "days", [2003], False),
        ("time", [48], "hours", [2], False),
        ("year", [2003], "", [1095], False),
        ("time", [2003], "years", [1095], False),
        ("time", [365], "days since 2002-01-01", [1095], False),
    ],
)
def test_bare_numbers_are_years_or_the_axis_s_own_whichever_fit(
    name, values, units, expected, is_noted
):
    found = DAYS.placed(Axis(name, np.array(values, float), units), "obs.csv", notes := [])
    assert_allclose(found, expected)
    assert bool(notes) == is_noted


def test_dates_cannot_be_placed_on_an_axis_without_an_origin():
    with pytest.raises(KalmanacError, match="has no origin"):
        Axis("time", np.arange(5.0), "days").placed(DAYS, "obs.nc")
