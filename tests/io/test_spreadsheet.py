import pytest

from smoothedge.io._spreadsheet import as_text


@pytest.mark.parametrize("cell", ["=1+1", "+a", "-a", "@a", "\ta", "\r=a", "  =a", "＝a"])
def test_formula_gets_an_apostrophe(cell):
    assert as_text(cell) == "'" + cell


@pytest.mark.parametrize("cell", ["", "a=1", "scan-1.png", " a"])
def test_plain_text_is_unchanged(cell):
    assert as_text(cell) == cell
