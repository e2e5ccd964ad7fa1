"""Columns of plain numbers are read exactly as Python reads each cell."""

import numpy as np
import pytest

from ingest.cells.numbers import NumberReader


def test_numbers_round_as_float_does():
    random = np.random.default_rng(1)
    values = random.normal(size=3000) * 10.0 ** random.integers(-30, 30, 3000)
    cells = [format(each, style) for each in values for style in (".17g", ".25e", ".3f", ".0f")]
    cells = [each for each in cells if each != "-0"] + ["9007199254740993", "18446744073709551617", "4.9e-324"]
    assert NumberReader(",").column(cells).tobytes() == np.array([float(each) for each in cells]).tobytes()


@pytest.mark.parametrize("cell", ["", "-0", "-0.0", "+5", "05", ".5", "5.", " 5", "nan", "1E3"])
def test_spellings_that_json_lacks(cell):
    cells = [cell, cell, cell, "1.5", cell]
    assert NumberReader(",").column(cells).tobytes() == np.array([float(each or "nan") for each in cells]).tobytes()


@pytest.mark.parametrize("cell", ["true", "[1]", '"1"', "1,2,3"])
def test_json_that_is_no_number_stays_text(cell):
    assert NumberReader(",").column(["1.5", cell]).tolist() == [1.5, cell]
