"""A program written against a release keeps working: its names, arguments, options and columns all stay."""

import json
from pathlib import Path

import pytest

import stmort
from tests.surface.describe import describe
from tests.surface.manual import ROOT
from tests.surface.outputs import outputs

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*.json"))


@pytest.fixture(scope="module")
def today():
    return describe()


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def broken_calls(before, now):
    """The ways in which a call that suited the arguments `before` could fail with those of `now`."""
    before, now = ([argument.split() for argument in arguments] for arguments in (before, now))
    if any(name.startswith("_") and need == "required" for name, _, need in before):
        return  # a result's constructor, which only the package could call
    if [name for name, *_ in before[:2]] in (["law", "data"], ["laws", "data"]):
        now[:2] = now[1::-1]  # either order is taken, as the test below shows
    today = {name: (position, kind, need) for position, (name, kind, need) in enumerate(now)}
    for position, (name, kind, need) in enumerate(before):
        if name not in today:
            yield f"{name} is gone"
        elif kind != "KEYWORD_ONLY" and kind != "VAR_KEYWORD" and today[name][:2] != (position, kind):
            yield f"{name} has moved"
        elif need == "optional" and today[name][2] == "required":
            yield f"{name} is now required"
    known = {name for name, _, _ in before}
    for name, kind, need in now:
        if name not in known and need == "required" and not kind.startswith("VAR"):
            yield f"{name} is new and required"


def test_every_name_and_member_stays(released, today):
    assert sorted(set(released["names"]) - set(today["names"])) == []


def test_every_call_still_binds(released, today):
    faults = [
        f"{name}: {fault}"
        for name, before in released["names"].items()
        for fault in broken_calls(before, today["names"].get(name, before))
    ]
    assert faults == []


def test_the_data_may_come_second_as_they_did():
    women = stmort.read_panel("denmark").select(sex="female", ages=(60, 89), years=(2008, 2012))
    for function, name, what in [
        (stmort.fit_law, "law", "gompertz"),
        (stmort.fit_parts, "model", stmort.NoChange()),
    ]:
        data = {"data" if name == "law" else "panel": women}
        calls = [function(what, women), function(what, **data), function(women, **{name: what})]
        assert all(fit.to_frame().equals(function(women, what).to_frame()) for fit in calls)
    assert stmort.rank_laws(["gompertz"], women).equals(stmort.rank_laws(women, ["gompertz"]))


def test_every_command_and_option_stays(released, today):
    lost = [
        f"{command} {flag}"
        for command, flags in released["commands"].items()
        for flag in flags
        if flag not in today["commands"].get(command, ())
    ]
    assert lost == []


@pytest.mark.parametrize("pinned", sorted(Path(__file__).parent.glob("outputs-*.json")), ids=lambda p: p.stem)
def test_every_column_keeps_its_place_and_every_key_stays(pinned):
    for command, files in json.loads(pinned.read_text(encoding="utf-8")).items():
        written = outputs(command)
        for name, before in files.items():
            if name.endswith(".csv"):
                assert written[name][: len(before)] == before, f"{command}: {name}"
            else:
                assert set(before) <= set(written[name]), f"{command}: {name}"


def test_the_package_its_metadata_and_its_citation_give_one_version():
    for name, line in {"pyproject.toml": 'version = "{}"', "CITATION.cff": "version: {}"}.items():
        assert line.format(stmort.__version__) in (ROOT / name).read_text(encoding="utf-8").splitlines()
