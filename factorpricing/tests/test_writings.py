"""However a panel is written, it gives the same numbers or an error with the cause."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from factorpricing.exceptions import collected
from factorpricing.tests.writings import Writing, expected_numbers, found_numbers


def causes(writing):
    """What an error may name: only what is out of the ordinary in this panel."""
    names = [re.escape(name).replace(r":\ ", "(: |_)") for name in writing.extras]
    if writing.row_order != "sorted" and not writing.is_long:
        names.append("not sorted")
    if writing.keeps_index and not writing.is_long:
        names.append("numbers the rows")
    if writing.notation in ("day numbers", "day first", "month first"):
        names.append("date_format=|dayfirst=|date_column=|to_datetime")
    if writing.notation in ("whole numbers", "floats") and "year" in writing.extras:
        names.append("holds dates")
    return "|".join(names)


def check(writing, folder):
    """Whether the panel was read. It fails if it was misread, or refused in vain."""
    with collected():
        expected = expected_numbers(writing)
        try:
            found = found_numbers(writing, folder)
        except (ValueError, TypeError) as error:
            pattern = causes(writing)
            assert pattern and re.search(pattern, str(error)), (writing, error)
            return False
    assert_allclose(found, expected, rtol=1e-7, atol=1e-10, err_msg=str(writing))
    return True


@pytest.mark.filterwarnings("ignore::pandas.errors.InvalidColumnName")
@settings(max_examples=120)
@given(seed=st.integers(0, 2**32))
def test_every_writing_gives_the_same_numbers(seed, tmp_path_factory):
    check(Writing.draw(seed), tmp_path_factory.getbasetemp())


@pytest.mark.filterwarnings("ignore::pandas.errors.InvalidColumnName")
def test_refusals_are_the_exception(tmp_path):
    writings = [Writing.draw(seed) for seed in range(60)]
    ordinary = [each for each in writings if each.is_long or each.row_order == "sorted"]
    assert sum(check(each, tmp_path) for each in ordinary) > 0.7 * len(ordinary)
