from dataclasses import replace

import numpy as np

from stmort.engine.status import Status
from tests.report import samples


def test_a_fit_prints_its_model_data_status_and_parameters():
    fit = samples.saved("lee-carter")
    text = " ".join(repr(fit).split())
    assert text.startswith("LeeCarter fit options small_counts='fill', jump_off='observed' data 3 locations")
    drift = fit.parameters["drift"]
    assert f"drift {drift.min():.4g} to {drift.max():.4g} (3 values)" in text
    assert "status Converged." in text


def test_a_failed_fit_says_what_to_try_and_prints_no_nan():
    status = Status(False, "outer", flat=("rho",), at_bound=("sd",))
    changes = {"parameters": {"rho": np.nan, "sd": 0.0}, "std_errors": {"rho": np.nan, "sd": np.nan}}
    text = " ".join(
        repr(replace(samples.saved("lee-carter"), status=status, loglik=np.nan, **changes)).split()
    )
    assert "flat in rho" in text
    assert text.endswith("rho none sd 0 at a bound")
    assert "nan" not in text.split()


def test_a_composed_model_names_its_parts():
    assert "skeleton=FreeLevels, terms=(Trend, Covariate, Field), likelihood=Gaussian" in repr(
        samples.saved("composed")
    )


def test_labels_stay_text_in_a_notebook():
    forecast = samples.forecasts()[0]
    fit = replace(forecast.fit, notes=samples.HOSTILE, parameters={samples.HOSTILE[0]: 1.0})
    for shown in (fit, forecast, fit.panel):
        assert "<script" not in shown._repr_html_()
        assert "<!--" not in shown._repr_html_()
    assert fit._repr_html_().count("&lt;script&gt;alert(1)") == 2
