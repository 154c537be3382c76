from io import StringIO

import pandas as pd
import pytest

from tests.pricing.schemes import SULT, experience

DANES = ("denmark", "--ages", "60:98", "--years", "1995:", "--model", "lee-carter", "--draws", 200)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = ["id,Age,sex,pension,spouse_pension,spouse_age", "007,65,M,1,,", "=1+1,65,F,0,1,65"]
    (tmp_path / "members.csv").write_text("\n".join(rows))
    (tmp_path / "curve.csv").write_text("term,rate\n1,5%\n30,5%\n")
    SULT.rename_axis("age").rename("qx").to_csv("sult.csv")
    return tmp_path


def test_a_table_of_q_gives_the_published_values(run, folder):
    result = run(
        "value",
        "sult.csv",
        "--probabilities",
        "--members",
        "members.csv",
        "--interest",
        "curve.csv",
        "--out",
        "o",
    )
    values = pd.read_csv("o/values.csv", dtype={"id": str})
    assert values["value"].round(4).tolist() == [13.5498, 1.8667] and values["id"].tolist() == [
        "007",
        "'=1+1",
    ]
    assert pd.read_csv(StringIO(result.stdout))["risk"].tolist() == ["lives", "all"]
    assert "only risk shown" in pd.read_csv("o/value_notes.csv")["text"].str.cat()


def test_a_scheme_under_a_scenario_and_its_tables_agree(run, folder):
    experience(0.8, 200, seed=0, years=(2011, 2012)).to_csv("experience.csv", index=False)
    basis = (
        *DANES,
        "--experience",
        "experience.csv",
        "--relation",
        "hazards",
        "--long-term-improvement",
        0.02,
    )
    paid = ("--members", "members.csv", "--interest", "3%", "--frequency", 12)
    result = run("value", *basis, *paid, "--out", "o")
    risks = pd.read_csv("o/liability.csv")
    assert (
        risks["risk"].tolist() == ["trend", "level", "lives", "all"] and "too few for 99.5%" in result.stderr
    )

    run("tables", *basis, "--to", 2060, "--out", "o")
    sheets = pd.read_excel("o/tables.xlsx", sheet_name=None)
    assert {"q male", "improvement female", "experience", "notes"} <= sheets.keys()
    assert sheets["improvement male"].set_index("age").loc[70, 2050] == pytest.approx(0.02, abs=1e-3)
    for name in ("liability", "values", "cash_flows", "q", "improvement"):
        assert "scenario" in pd.read_csv(f"o/{name}.csv")

    run("value", "o/q.csv", "--probabilities", "--year", 2013, *paid, "--out", "again")
    again = pd.read_csv("again/liability.csv")
    assert again["best_estimate"][0] == pytest.approx(risks["best_estimate"][0], rel=0.01)
    assert "scenario" in again


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((*DANES, "--interest", 3), "Did you mean 0.03?"),
        ((*DANES, "--interest", "high"), "neither a rate"),
        (("denmark", "--ages", "70:", "--interest", 0.03), "line 2 (and 1 more): the member is 65"),
        ((*DANES, "--interest", 0.03, "--by", "lives"), "need --experience"),
        (("sult.csv", "--probabilities", "--interest", 0.03, "--model", "cbd"), "fits no model"),
    ],
)
def test_mistakes_are_named(run, folder, arguments, message):
    result = run("value", *arguments, "--members", "members.csv", "--out", "o")
    assert result.exit_code and message in result.stderr and not (folder / "o").exists()
