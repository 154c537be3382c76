"""Every file, column and key that a released command wrote is still written. `demo` is in its own test."""

import pytest

from tests.cli.released_outputs import COMMANDS, RELEASES, lost, outputs, write_inputs


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    write_inputs(folder)
    return folder


@pytest.mark.parametrize("command", COMMANDS)
def test_nothing_released_is_lost(command, inputs):
    today = outputs(command, inputs)
    recorded = [release[command] for release in RELEASES if command in release]
    assert recorded
    assert [gone for released in recorded for gone in lost(released, today)] == []


def test_a_lost_file_or_column_is_noticed():
    assert lost({"a.csv": "x,y", "b.csv": "z"}, {"a.csv": "x,new"}) == ["b.csv", "a.csv: y"]
