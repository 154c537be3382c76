from math import inf

import pytest

from stmort import Ages, DataError


def test_groups_of_any_width():
    ages = Ages([0, 7 / 365, 1, 5, 85], [7 / 365, 1, 5, 85, inf])
    assert ages.labels == ("0-6 days", "7-364 days", "1-4", "5-84", "85+")
    assert ages.widths[2:].tolist() == [4, 80, inf]
    assert ages.midpoints[2:].tolist() == [3, 45, 90]
    assert {ages[2:4], Ages([1, 5], [5, 85])} == {ages[[2, 3]]}


@pytest.mark.parametrize(
    ("starts", "ends", "message"),
    [
        ([0, 1], [5, 10], "0-4 and 1-9 overlap"),
        ([5, 0], [10, 5], "out of order"),
        ([1], [1], "the end is exclusive"),
        ([-1], [1], "impossible"),
        ([], [], "at least one group"),
    ],
)
def test_impossible_groups(starts, ends, message):
    with pytest.raises(DataError, match=message):
        Ages(starts, ends)
