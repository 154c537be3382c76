import dataclasses
import inspect
import io
import json
import zipfile

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import stmort
from stmort.engine.settings import Specification
from stmort.io import saved
from stmort.io.saved_classes import STORED_NAMES, stored_class, stored_name
from stmort.io.saved_tree import Encoder, decode
from stmort.models import registry
from tests.io.saved_v1 import make
from tests.report import samples

SMALL = make.HERE / "lee-carter.stmort"
NAMES = sorted(path.stem for path in make.HERE.glob("*.stmort"))


def edited(tmp_path, change=lambda manifest: None, source=SMALL, **members):
    """A copy of a small saved fit, with its manifest or some arrays changed."""
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(tmp_path / "edited.stmort", "w") as new:
        manifest = json.loads(old.read("fit.json"))
        change(manifest)
        members = {"fit.json": json.dumps(manifest)} | members
        for name in old.namelist():
            new.writestr(name, members.get(name, old.read(name)))
    return tmp_path / "edited.stmort"


@pytest.mark.parametrize("name", NAMES)
def test_a_file_of_version_1_forecasts_as_it_did(name, tmp_path):
    fit, expected = samples.saved(name), json.loads((make.HERE / f"{name}.json").read_text())
    draws = make.last_draws(fit)
    assert fit.loglik == expected["loglik"]
    # Another LAPACK may flip an eigenvector, which changes each draw but not their distribution.
    assert (np.abs(draws.mean(axis=0) - expected["mean"]) < 0.3 * np.array(expected["sd"])).all()
    np.testing.assert_allclose(draws.std(axis=0), expected["sd"], rtol=0.3)

    stmort.save_fit(fit, tmp_path / "again.stmort")
    again = stmort.load_fit(tmp_path / "again.stmort")
    np.testing.assert_array_equal(make.last_draws(again), draws)
    assert (again.to_dict(), repr(again)) == (fit.to_dict(), repr(fit))


def test_every_model_has_a_file_of_version_1():
    kinds = {type(samples.saved(name).model) for name in NAMES}
    assert kinds >= {type(registry.build_model(name)) for name in registry.MODEL_NAMES}


def test_every_fit_and_every_part_of_a_model_has_a_stored_name():
    def family(kind):
        return [kind, *(member for child in kind.__subclasses__() for member in family(child))]

    assert all(stored_name(stored_class(name)) == name for name in STORED_NAMES)
    parts = [
        getattr(m, name) for m in (stmort.terms, stmort.structures, stmort.skeletons) for name in m.__all__
    ]
    kinds = [kind for kind in parts if issubclass(kind, Specification)]
    kinds += family(stmort.Fit) + family(stmort.likelihoods.Likelihood)
    ours = [kind for kind in kinds if kind.__module__.startswith("stmort.") and not inspect.isabstract(kind)]
    assert [kind for kind in ours if stored_name(kind) is None] == []


def test_a_fresh_fit_gives_the_same_draws_labels_and_bytes(tmp_path):
    forecast = samples.forecasts()[0]
    stmort.save_fit(forecast.fit, tmp_path / "new" / "a.stmort")
    loaded = stmort.load_fit(tmp_path / "new" / "a.stmort")
    np.testing.assert_array_equal(
        loaded.forecast(samples.TO, draws=200).draws.log_rates(), forecast.draws.log_rates()
    )
    assert loaded.panel.to_frame().equals(forecast.fit.panel.to_frame())
    assert not loaded.panel.deaths.flags.writeable
    stmort.save_fit(forecast.fit, tmp_path / "b.stmort")
    assert (tmp_path / "b.stmort").read_bytes() == (tmp_path / "new" / "a.stmort").read_bytes()


def test_a_users_function_is_stored_by_name_and_asked_for(tmp_path):
    def mine(age, *, a=1e-4, b=0.1):
        return a * jnp.exp(b * age)

    fit = dataclasses.replace(samples.saved("law"), model=stmort.LawModel(stmort.Law(mine)))
    stmort.save_fit(fit, tmp_path / "own.stmort")
    with pytest.raises(stmort.ModelError, match=r"functions=\{'mine': \.\.\.\}"):
        stmort.load_fit(tmp_path / "own.stmort")
    assert stmort.load_fit(tmp_path / "own.stmort", functions={"mine": mine}).model == fit.model


scalars = st.none() | st.booleans() | st.integers() | st.floats() | st.text()


@given(st.recursive(scalars, lambda x: st.lists(x) | st.lists(x).map(tuple) | st.dictionaries(st.text(), x)))
def test_plain_values_come_back_exactly(value):
    text = json.dumps(Encoder().encode(value), allow_nan=False)
    assert repr(decode(json.loads(text), None, {})) == repr(value)


def test_tables_text_arrays_and_sparse_matrices_come_back():
    table = pd.DataFrame({"location": ["007", "=A1"], "year": [2000, 2001], "rate": [0.5, np.nan]})
    flags, matrix = np.array([["", "at a bound"]], dtype=object), sparse.csr_array(np.eye(2, 3))
    encoder = Encoder()
    text = json.dumps(encoder.encode((table, flags, matrix)), allow_nan=False)
    new_table, new_flags, new_matrix = decode(json.loads(text), encoder.arrays.__getitem__, {})
    pd.testing.assert_frame_equal(new_table, table)
    np.testing.assert_array_equal(new_flags, flags, strict=True)
    np.testing.assert_array_equal(new_matrix.toarray(), np.eye(2, 3))


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(*args, **options):
        raise OSError(28, "No space left on device")

    fit, path = samples.saved("lee-carter"), tmp_path / "fit.stmort"
    path.write_bytes(b"old")
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(stmort.StmortError, match="No space left"):
        stmort.save_fit(fit, path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], b"old")


def test_what_cannot_be_saved_is_named(tmp_path):
    class LeeCarter(stmort.LeeCarter):
        pass

    fit = samples.saved("lee-carter")
    with pytest.raises(stmort.ModelError, match=r"fit\.model is a LeeCarter"):
        stmort.save_fit(dataclasses.replace(fit, model=LeeCarter()), tmp_path / "a")
    with pytest.raises(stmort.ModelError, match="not a Panel"):
        stmort.save_fit(fit.panel, tmp_path / "a")
    with pytest.raises(stmort.StmortError, match="a folder has that name"):
        stmort.save_fit(fit, tmp_path)


def test_a_file_cut_anywhere_is_called_cut_short(tmp_path):
    whole = SMALL.read_bytes()
    for length in [0, 1, 4, *range(30, len(whole), 97), len(whole) - 1]:
        (tmp_path / "cut.stmort").write_bytes(whole[:length])
        with pytest.raises(stmort.DataError, match=r"cut\.stmort is cut short"):
            stmort.load_fit(tmp_path / "cut.stmort")


def test_a_changed_byte_is_refused_or_changes_nothing(tmp_path):
    whole, random = SMALL.read_bytes(), np.random.default_rng(0)
    expected, refused = samples.saved("lee-carter"), 0
    for place in random.integers(len(whole), size=200):
        changed = bytearray(whole)
        changed[place] ^= int(random.integers(1, 256))
        (tmp_path / "changed.stmort").write_bytes(changed)
        try:
            fit = stmort.load_fit(tmp_path / "changed.stmort")
        except stmort.DataError:
            refused += 1
        else:
            assert fit.to_dict() == expected.to_dict()
            np.testing.assert_array_equal(fit.panel.deaths, expected.panel.deaths)
    assert refused > 100


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.update(version=2, stmort="9.0"), r"newer format, version 2.*stmort 9\.0.*upgrade"),
        (lambda m: m.update(version="1"), "damaged"),
        (lambda m: m.update(format="other"), "not a saved fit"),
        (lambda m: m.update(fit=3), "not a saved fit"),
        (lambda m: m["fit"].update({"class": "os.system"}), "the class 'os.system', which is unknown"),
        (lambda m: m["fit"]["fields"].update(later=1), "the field 'later' of FactorFit.*upgrade"),
        (lambda m: m["fit"]["fields"].pop("level"), "FactorFit has no level"),
        (lambda m: m["fit"]["fields"].update(level={"array": 999}), "damaged"),
        (lambda m: m["fit"]["fields"]["panel"]["fields"].update(locations=["one"]), "damaged"),
    ],
)
def test_a_manifest_that_is_newer_or_wrong_is_explained(tmp_path, change, message):
    with pytest.raises(stmort.DataError, match=message):
        stmort.load_fit(edited(tmp_path, change))


@pytest.mark.parametrize("field", ["status", "panel", "parameters", "factors", "warnings"])
def test_a_wrong_value_in_a_file_with_no_checksum_shows_when_it_is_opened(tmp_path, field):
    with pytest.raises(stmort.DataError, match="damaged"):
        stmort.load_fit(edited(tmp_path, lambda m: m["fit"]["fields"].update({field: 3})))


def test_any_edit_of_a_new_file_is_refused(tmp_path):
    stmort.save_fit(stmort.load_fit(SMALL), new := tmp_path / "new.stmort")
    stmort.load_fit(edited(tmp_path, source=new))
    with pytest.raises(stmort.DataError, match="has been changed"):
        stmort.load_fit(edited(tmp_path, lambda m: m["fit"]["fields"].update(loglik=1.5), new))


def test_a_field_that_an_older_file_lacks_takes_its_default(tmp_path):
    assert stmort.load_fit(edited(tmp_path, lambda m: m["fit"]["fields"].pop("notes"))).notes == ()


@pytest.mark.parametrize(("descr", "shape"), [("|O", (1,)), ("<f8", (10**12,))])
def test_an_array_of_objects_or_of_a_false_size_is_not_read(tmp_path, descr, shape):
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"descr": descr, "fortran_order": False, "shape": shape}
    )
    with pytest.raises(stmort.DataError, match="not the plain array"):
        stmort.load_fit(edited(tmp_path, **{"arrays/0.npy": header.getvalue() + bytes(8)}))


def test_other_files_are_refused(tmp_path, monkeypatch):
    (tmp_path / "fit.json").write_text("[]")
    np.savez(tmp_path / "arrays.npz", x=1)
    for name, message in [
        ("fit.json", "not a saved fit"),
        ("arrays.npz", "not a saved fit"),
        ("none", "No such"),
    ]:
        with pytest.raises(stmort.DataError, match=message):
            stmort.load_fit(tmp_path / name)
    monkeypatch.setattr(saved, "LARGEST_UNPACKED", 1000)
    with pytest.raises(stmort.DataError, match="too large"):
        stmort.load_fit(SMALL)
