import pytest

from stmort.measures.threads import in_threads


@pytest.mark.parametrize("count", [0, 1, 50])
def test_results_keep_their_order(count):
    assert list(in_threads(str, range(count))) == [str(i) for i in range(count)]


def test_an_error_in_a_thread_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda block: 1 / block, [2, 1, 0, 3]))
