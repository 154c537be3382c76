import numpy as np
import pandas as pd
import pytest

from stmort import LeeCarter, NationalDrift, NoChange
from stmort.validation.fingerprint import fingerprint

SOURCE = """
RATE = 0.01
def helper(): return RATE * 2
class Mine:
    years = 5
    def __init__(self, weight=1): super().__init__()
    def fit(self, panel): return helper() + 3
    @property
    def last(self): return 4
"""


def times(factor):
    return lambda x: factor * x


def defined_in_a_notebook(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["Mine"]()


@pytest.mark.parametrize("edit", [("0.01", "0.02"), ("* 2", "/ 2"), ("5", "6"), ("+ 3", "+ 7"), ("4", "8")])
def test_editing_a_users_code_changes_the_fingerprint(edit):
    before, again, after = (
        fingerprint(defined_in_a_notebook(source))
        for source in (SOURCE, "\n" + SOURCE, SOURCE.replace(*edit))
    )
    assert before == again != after


def test_values_hash_alike_only_if_they_are_alike():
    def values():
        long = np.zeros(5000)
        long[2500] = 1
        models = [LeeCarter(), LeeCarter(jump_off="observed"), NoChange(), NationalDrift()]
        frames = [pd.DataFrame({"location": [name], "x": [x]}) for name, x in [("a", 1), ("a", 2), ("b", 1)]]
        closures = [times(1), times(2)]
        return [*models, *frames, *closures, long, 0 * long, {"a", "b"}, {"a"}, np.log, np.exp]

    first, second = (list(map(fingerprint, values())) for _ in range(2))
    assert first == second
    assert len(set(first)) == len(first)


def test_a_named_file_counts_by_its_contents(tmp_path):
    file, found = tmp_path / "neighbours.csv", []
    for text in ("a,b", "a,c", "a,b"):
        file.write_text(text)
        found.append(fingerprint({"neighbours": str(file)}))
    assert found[0] == found[2] != found[1]
