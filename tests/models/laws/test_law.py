import jax.numpy as jnp
import numpy as np
import pytest

from stmort import Law, LawModel, ModelError, Normal, Parameter, fit_law, load_fit, save_fit
from stmort.engine import cache
from stmort.models.curves.schedules import Schedules, as_panel
from stmort.models.laws import register_law
from stmort.models.laws.fitting import schedule_loss
from stmort.models.laws.law import LAWS, known_laws
from tests.models.laws.planted import SINGLE, planted_rates, table

DATA = table(SINGLE, deaths=10.0, exposure=1e3)


def modal(age, *, mode, spread):
    return jnp.exp((age - mode) / spread) / spread


def test_one_function_makes_a_law_that_needs_no_starting_values():
    fit = fit_law(table(SINGLE, deaths=1e5 * planted_rates("gompertz", SINGLE), exposure=1e5), Law(modal))
    assert fit.parameters == pytest.approx(
        {"mode": np.log(0.095 / 4e-5) / 0.095, "spread": 1 / 0.095}, rel=1e-5
    )
    assert fit.survival(80) == pytest.approx(np.exp(-4e-5 / 0.095 * np.expm1(0.095 * 80)), rel=1e-4)


def test_other_bounds_hold_a_parameter_and_show_in_the_name():
    law = Law.named("gompertz").within(b=(0.05, 0.08))
    fit = fit_law(table(SINGLE, deaths=1e5 * planted_rates("gompertz", SINGLE), exposure=1e5), law)
    assert fit.parameters["b"] == pytest.approx(0.08) and fit.flags == ("at a bound: b",)
    assert fit.to_frame()["law"].item() == "gompertz b=0.05:0.08"


@pytest.mark.parametrize(
    "law", ["gompertz", Law.named("gompertz").within(b=(0.05, 0.08)), Law(modal)], ids=str
)
def test_a_saved_fit_comes_back_whole(law, tmp_path):
    fit = fit_law(table(SINGLE, deaths=1e5 * planted_rates("gompertz", SINGLE), exposure=1e5), law)
    save_fit(fit, tmp_path / "fit.stmort")
    again = load_fit(tmp_path / "fit.stmort", functions={"modal": modal})
    assert (again.law, again.status, again.parameters) == (fit.law, fit.status, fit.parameters)
    assert again.to_frame().equals(fit.to_frame()) and again.curve().equals(fit.curve())
    assert fit.status.converged and fit.status.at_bound == (("b",) if fit.flags else ())


def test_a_built_in_function_still_makes_a_law():
    law = Law(Law.named("siler").function)
    assert (law.name, law.parameter_names) == ("siler", ("a1", "b1", "a2", "a3", "b3"))


def test_one_line_registers_a_law(monkeypatch):
    monkeypatch.setattr("stmort.models.laws.law.LAWS", dict(LAWS))
    register_law(Law(modal))
    fit = fit_law(table(SINGLE, deaths=1e5 * planted_rates("gompertz", SINGLE), exposure=1e5), "Modal")
    assert fit.parameters["spread"] == pytest.approx(1 / 0.095) and LawModel("modal").law == Law(modal)
    with pytest.raises(ModelError, match="Another law is called Siler"):
        register_law(Law(modal, name="Siler"))
    with pytest.raises(ModelError, match="Register a Law"):
        register_law(modal)


def test_an_installed_package_adds_a_law_by_an_entry_point(tmp_path, monkeypatch):
    (tmp_path / "my_laws.py").write_text("def flat(age, *, a=0.01):\n    return a + 0 * age\n")
    (folder := tmp_path / "my_laws-1.dist-info").mkdir()
    (folder / "METADATA").write_text("Name: my_laws\nVersion: 1\n")
    (folder / "entry_points.txt").write_text("[stmort.laws]\nmy-flat = my_laws:flat\nlost = my_laws:lost\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert "my-flat" in known_laws() and Law.named("my_flat").hazard(50, a=0.2) == 0.2
    with pytest.raises(ModelError, match="cannot be imported from my_laws:lost"):
        Law.named("lost")


def test_defaults_set_the_bounds():
    law = Law(lambda age, a, b=-1.0, c=2.0, d=Parameter(0.5, 0, 1): a + b + c + d)  # noqa: B008
    assert [(p.lower, p.upper) for p in law._space.entries] == [
        (0, np.inf),
        (-np.inf, np.inf),
        (0, np.inf),
        (0, 1),
    ]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Law(lambda age: age), "at least one named parameter"),
        (lambda: Law("siler"), "Law.named"),
        (lambda: Law(modal).within(age=(0, 1)), "no parameter age"),
        (lambda: Law(modal).within(mode=(90, 70)), "two finite numbers"),
        (lambda: Law(lambda age, a=Parameter(1, prior=Normal(1, 1)): a), "cannot have a prior"),  # noqa: B008
        (lambda: Law(modal, kind="density"), "kind"),
        (lambda: Law(modal).hazard(50, mode=80), "takes mode, spread"),
        (lambda: Law(modal).survival(-1, mode=80, spread=9), "-1 is not one"),
        (lambda: fit_law(DATA, modal), r"Law\(function\)"),
        (lambda: fit_law(DATA, Law(lambda age, a: np.exp(a * age))), "jax.numpy"),
        (lambda: fit_law(DATA, Law(lambda age, year: year * age)), "another name"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises(ModelError, match=message):
        mistake()


def test_only_a_built_in_laws_fit_is_cached_on_disk_and_no_two_share_an_entry(tmp_path, monkeypatch):
    monkeypatch.setenv("STMORT_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "_toolchain", lambda: b"")

    def entry(law, ages=SINGLE, likelihood="poisson"):
        data = as_panel(table(ages, deaths=10.0, exposure=1e3))
        return cache.entry_for(schedule_loss(Law.named(law), Schedules.of(data, likelihood)))

    entries = [entry(name) for name in LAWS]
    entries += [entry("siler", SINGLE[1:]), entry("siler", likelihood="binomial")]
    entries += [entry(Law.named("siler").within(b3=(0.05, 0.2)))]
    assert None not in entries and len(set(entries)) == len(entries)
    assert entry("siler") in entries and entry(Law(modal)) is None
