from dataclasses import dataclass, replace

import numpy as np
import pytest

from stmort import (
    APC,
    ConvergenceError,
    Ensemble,
    Fit,
    LeeCarter,
    ModelError,
    NoChange,
    load_fit,
    read_panel,
    save_fit,
)
from stmort.engine.propagator import Process, normals
from stmort.engine.status import Status
from stmort.models import ensemble
from tests.models.rivals import OLD_TRUTH, OLD_YEARS, old_panel, simulated
from tests.validation.toys import LastYear

PANEL = simulated()


def common_error(state, key):
    return state + 0.1 * normals(key, ())[0]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class FlatFit(Fit):
    def process(self, horizon):
        centre = np.full((4, 5, 12 + horizon), self.model.level)
        return Process(common_error, centre, (), centre)


@dataclass(frozen=True)
class Flat:
    """Every log rate is `level`, plus one error that all cells share. It draws with JAX."""

    level: float
    converges: bool = True

    def fit(self, panel):
        status = Status() if self.converges else Status(False, "outer")
        return FlatFit(model=self, panel=panel, status=status, loglik=0.0, parameters={})


def test_each_draw_is_a_whole_draw_of_one_member_and_any_run_of_them_keeps_to_the_weights():
    fit = Ensemble([Flat(-2.0), Flat(-4.0), Flat(-6.0)], weights=[7, 2, 1]).fit(PANEL)
    drawn = fit.forecast(2014, draws=1000).draws.log_rates().reshape(1000, -1)
    assert (drawn == drawn[:, :1]).all()
    member = np.round(-drawn[:, 0] / 2).astype(int) - 1
    assert np.bincount(member).tolist() == [700, 200, 100]
    assert np.bincount(member[130:150]).tolist() == [14, 4, 2]
    errors = drawn[:, 0] + 2 * (member + 1)
    assert errors.std() == pytest.approx(0.1, rel=0.1)
    assert len(np.unique(errors.round(12))) == 1000  # the members share no random numbers


def test_draws_follow_the_seed_whatever_the_batches_and_survive_saving(tmp_path, monkeypatch):
    fit = Ensemble([LeeCarter(), Ensemble([NoChange(shocks=[2011])])], [1, 2]).fit(PANEL)
    first, other = (fit.forecast(2014, draws=21, seed=seed).draws.log_rates() for seed in (0, 1))
    save_fit(fit, tmp_path / "fit.stmort")
    again = load_fit(tmp_path / "fit.stmort")
    monkeypatch.setattr(ensemble, "CHUNK_CELLS", 1200)
    np.testing.assert_array_equal(again.forecast(2014, draws=21).draws.log_rates(), first)
    assert not np.allclose(first, other)
    assert (again.model, again.shocks, again.to_dict()) == (fit.model, (2011,), fit.to_dict())


def test_a_member_too_light_for_a_draw_gives_none():
    drawn = Ensemble([Flat(-2.0), Flat(-9.0)], [1, 1e-6]).fit(PANEL).forecast(2014, draws=1000).draws
    assert drawn.log_rates().min() > -3


def test_a_member_that_fails_or_cannot_be_fitted_is_named():
    with pytest.raises(ConvergenceError, match="The member that failed is Flat"):
        Ensemble([NoChange(), Flat(-2.0, converges=False)]).fit(PANEL).forecast(2014)
    with pytest.raises(ModelError, match=r"age-period-cohort model .* needs at least 21 years"):
        Ensemble([NoChange(), APC()]).check(PANEL)
    with pytest.raises(ModelError, match="LastYear gives none"):
        Ensemble([LastYear()]).fit(PANEL)


def test_a_member_that_is_not_told_of_a_shock_is_warned_of_it():
    panel = old_panel(np.round(1e5 * np.exp(OLD_TRUTH + 0.4 * (OLD_YEARS == 2015))))
    marked = NoChange(shocks=[2015])
    assert Ensemble([marked]).fit(panel).all_warnings() == ()
    (warning,) = Ensemble([marked, LeeCarter()]).fit(panel).all_warnings()
    assert warning.startswith("LeeCarter: The data end in what looks like a shock, from 2015")


def test_two_sexes_are_refused_before_any_fit():
    with pytest.raises(ModelError, match="one sex at a time, and the panel holds female, male"):
        Ensemble([Flat(-2.0)]).fit(read_panel("denmark"))


def test_members_must_forecast_the_same_cells():
    class OldAges:
        def fit(self, panel):
            return replace(NoChange().fit(panel.select(ages=(60, None))), model=self)

    with pytest.raises(ModelError, match=r"OldAges fits only the ages 60-79 to 80\+"):
        Ensemble([NoChange(), OldAges()]).fit(PANEL)


@pytest.mark.parametrize("weights", [[1], [1, 0], [1, -1], [1, np.nan], "ab", 3])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ModelError, match="needs as many positive weights"):
        Ensemble([NoChange(), LeeCarter()], weights)


@pytest.mark.parametrize("models", [[], NoChange(), [NoChange], ["pooled"]])
def test_bad_members_are_refused(models):
    with pytest.raises(ModelError, match=r"list of models|not its class|not a model"):
        Ensemble(models)
