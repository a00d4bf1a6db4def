from kalmanac_app import text


def test_short_numbers_lose_trailing_zeros_but_not_hundreds():
    assert [text.short(v) for v in (100, 1.5, 0.02, 2e9)] == ["100", "1.5", "0.02", "2×10⁹"]
