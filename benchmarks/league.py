"""The league: models against the best rival in each of many backtests on real panels.

    STMORT_DATA=... python benchmarks/league.py --results FOLDER [--models pooled,...] [--against NAME]

Each result is kept in the folder under its case and model name, and is not computed again: an interrupted run
resumes. After a change to a model, name it in --again. The best rival of a case is whichever had the lowest
deviance, in hindsight. --cases takes patterns, such as 'belgium-*,*-2012'. --tables-only fits nothing.
"""

import fnmatch
import json
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import runner
from league_cases import CASES, PANDEMIC, Case
from league_tables import MARKED, print_tables

import stmort
from stmort.models.registry import MODEL_NAMES, build_model

Builder = Callable[[Case, stmort.Neighbours | None], Any]
FACTOR_MODELS = (
    "lee-carter",
    "lee-carter-poisson",
    "li-lee",
    "hyndman-ullah",
    "hyndman-ullah-drift",
    "product-ratio",
    "product-ratio-drift",
    "apc",
    "plat",
    "m7",
    "renshaw-haberman",
)
PANDEMIC_YEARS = (2020, 2021)


def _with(name: str, **options: Any) -> Builder:
    return lambda case, neighbours: build_model(name, **options)


def _marked(name: str) -> Builder:
    def build(case: Case, neighbours: stmort.Neighbours | None) -> Any:
        years = tuple(year for year in PANDEMIC_YEARS if year <= case.origin)
        return replace(build_entrant(name, case, neighbours), shocks=years)

    return build


# Every rival enters with both jump-offs, and the baselines with both rules for small counts.
RIVAL_VARIANTS = {f"{name}-observed": _with(name, jump_off="observed") for name in FACTOR_MODELS} | {
    f"{name}-fill": _with(name, small_counts="fill") for name in ("no-change", "national-drift")
}
UNMARKED_RIVALS = ("no-change", "national-drift", *FACTOR_MODELS, *RIVAL_VARIANTS)
# In the pandemic cases each enters again, with the pandemic's years marked as shocks.
MARKED_RIVALS = {name + MARKED: _marked(name) for name in UNMARKED_RIVALS}
RIVALS = (*UNMARKED_RIVALS, *MARKED_RIVALS)

# Models besides those of `stmort forecast --model`, each built from a case and its neighbours.
VARIANTS: dict[str, Builder] = {
    **RIVAL_VARIANTS,
    **MARKED_RIVALS,
    "pooled-ensemble": lambda case, neighbours: stmort.Ensemble(
        [stmort.Pooled(neighbours), stmort.NationalDrift(), stmort.NoChange()], weights=[70, 15, 15]
    ),
}


def build_entrant(name: str, case: Case, neighbours: stmort.Neighbours | None) -> Any:
    return VARIANTS[name](case, neighbours) if name in VARIANTS else build_model(name, neighbours=neighbours)


def score_case(case: Case, name: str, draws: int) -> dict[str, Any]:
    """A model's overall scores on one case, or the `error` with which it was refused or failed."""
    panel, neighbours = case.load()
    model = build_entrant(name, case, neighbours)
    started = time.process_time()
    try:
        result = stmort.backtest(
            panel, {name: model}, origins=case.origin, horizon=case.last - case.origin, draws=draws
        )
    except stmort.ModelError as refusal:
        return {"error": str(refusal)}
    if len(result.failures):
        return {"error": result.failures["error"][0]}
    scores = result.by("overall").drop(columns=["model", "sex"]).iloc[0].dropna().to_dict()
    return scores | {"draws": draws, "cpu_seconds": round(time.process_time() - started, 2)}


def run(
    folder: Path, cases: list[Case], names: list[str], draws: int, score: Callable[..., Any] = score_case
) -> None:
    """Score every pair of a case and a model that has no result in `folder`."""
    for case in cases:
        for name in names:
            path = result_path(folder, case, name)
            if not path.exists() and (case.name in PANDEMIC or name not in MARKED_RIVALS):
                result = score(case, name, draws)
                path.parent.mkdir(parents=True, exist_ok=True)
                path.with_suffix(".partial").write_text(json.dumps(result), encoding="utf-8")
                path.with_suffix(".partial").replace(path)
                runner.say(f"{case.name}, {name}: {result.get('error', 'done')}")


def result_path(folder: Path, case: Case, name: str) -> Path:
    return folder / name / f"{case.name}.json"


def read_results(folder: Path, cases: list[Case], names: list[str]) -> pd.DataFrame:
    """A row for each result in `folder`, with its `case` and `model`."""
    return pd.DataFrame(
        {"case": case.name, "model": name} | json.loads(path.read_text(encoding="utf-8"))
        for case in cases
        for name in names
        if (path := result_path(folder, case, name)).exists()
    )


def judge(
    results: Path,
    models: tuple[str, ...] = ("pooled",),
    rivals: tuple[str, ...] = RIVALS,
    against: str = "",
    cases: tuple[str, ...] = ("*",),
    draws: int = 200,
    again: tuple[str, ...] = (),
    tables_only: bool = False,
) -> None:
    chosen = [case for name, case in CASES.items() if any(fnmatch.fnmatch(name, one) for one in cases)]
    if not chosen:
        sys.exit(f"No case matches {', '.join(cases)}.")
    names = list(dict.fromkeys(filter(None, [*rivals, *models, against])))
    known = [name for name in names if name in MODEL_NAMES or name in VARIANTS]
    for name in [*names, *again]:
        if name not in known and (name in again or not (results / name).is_dir()):
            sys.exit(f"{name} is none of the models: {', '.join(sorted({*MODEL_NAMES, *VARIANTS}))}.")
    if not tables_only:
        for case in chosen:
            for name in again:
                result_path(results, case, name).unlink(missing_ok=True)
        run(results, chosen, known, draws)
    print_tables(read_results(results, chosen, names), list(models), list(rivals), against or None)


if __name__ == "__main__":
    runner.main(judge)
