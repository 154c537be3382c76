"""WONDER, HMD, GBD and Eurostat, on invented rows of their forms."""

import logging
import shutil

import numpy as np
import pandas as pd
import pytest

from stmort import DataError, read_panel
from tests.io.samples import ALABAMA, ROWS, TRUTH, WONDER_FOOTER, assert_same, hmd, read, save, wonder


def test_suppressed_deaths_are_flagged_and_never_numbers(tmp_path):
    rows = ROWS.astype({"deaths": object})
    rows.loc[4, "deaths"] = "Suppressed"
    panel = read(tmp_path, wonder(rows), suppressed_range=(1, 9))
    assert (
        np.argwhere(panel.suppressed).tolist()
        == np.argwhere(np.isnan(panel.deaths)).tolist()
        == [[0, 0, 1, 1]]
    )
    assert panel.exposure[0, 0, 1, 1] == ROWS["exposure"][4]
    assert panel.suppressed_range == (1, 9)


def test_wonder_totals_and_unstated_ages_are_left_out_and_said_in_one_line(tmp_path, caplog):
    extra = (
        '\t"Alabama"\t"01"\t"Not Stated"\t"NS"\t"2000"\t"2000"\t"Male"\t"M"\t12\t'
        "Not Applicable\tNot Applicable\n"
        '"Total"\t"Alabama"\t"01"\t\t\t\t\t\t\t9999\t999999\t1.0\n'
        '"Total"\t\t\t\t\t\t\t\t\t99999\t9999999\t1.0\n'
    )
    with caplog.at_level(logging.INFO, "stmort"):
        assert_same(read(tmp_path, wonder().replace(WONDER_FOOTER, extra + WONDER_FOOTER)))
    assert caplog.messages == [
        "Read data.csv (CDC WONDER): 2 locations, female and male, 4 age groups (0 to 85+), 2000-2002; "
        "48 cells, none missing. Left out 1 row of unstated age or sex, with 12 known deaths. "
        "Left out 2 total rows over ages or years."
    ]


def test_an_export_that_hides_its_zeros_is_reported(tmp_path):
    panel = read(tmp_path, wonder().replace("Zero Values: True", "Zero Values: False"))
    assert "hides rows with no deaths" in panel.warnings[0]


def test_a_one_state_export_is_named_by_its_query(tmp_path):
    text = '"Notes"\t"Year"\t"Age Group"\tDeaths\tPopulation\tCrude Rate\n'
    text += '\t"2000"\t"1-4 years"\t12\t1000\t1200.0\n'
    assert read(tmp_path, text + WONDER_FOOTER + '"States: Wyoming (56)"\n').locations == ("Wyoming",)


def test_a_monthly_export_is_refused(tmp_path):
    text = "Notes,Age Group,Year,Month,Deaths,Population,Crude Rate\n"
    text += ',1-4 years,2021,"Jan., 2021",12,Not Applicable,Not Applicable\n'
    with pytest.raises(DataError, match="is monthly, where a panel needs whole years, and has no population"):
        read(tmp_path, text)


def test_the_hmd_total_is_kept_for_those_who_ask(tmp_path):
    panel = read(tmp_path, hmd("deaths"), hmd("exposure"))
    assert [part.sex for part in panel.by_sex()] == ["female", "male"]
    assert_same(panel.select(sex="both"), ALABAMA.select(sex="both"))


def test_hmd_files_in_the_wrong_order_or_by_cohort_are_refused(tmp_path):
    with pytest.raises(DataError, match="holds no deaths"):
        read(tmp_path, hmd("exposure"), hmd("deaths"))
    with pytest.raises(DataError, match="holds no exposure"):
        read(tmp_path, hmd("deaths"), hmd("deaths"))
    with pytest.raises(DataError, match="by year of birth"):
        read(tmp_path, hmd("deaths", kind="cohort"))
    with pytest.raises(
        DataError, match=r"No location has both deaths \(Alabama\) and exposures \(New Mexico\)"
    ):
        read(tmp_path, hmd("deaths"), hmd("exposure", "New Mexico"))


@pytest.mark.parametrize("pattern", ["{0}.{1}_5x1.txt", "{0}/STATS/{1}_5x1.txt"])
def test_a_folder_or_archive_of_hmd_pairs(tmp_path, pattern):
    for place in TRUTH.locations:
        save(tmp_path / "hmd", hmd("deaths", place), pattern.format(place, "Deaths"))
        last = save(tmp_path / "hmd", hmd("exposure", place), pattern.format(place, "Exposures"))
    assert_same(read_panel(tmp_path / "hmd"))
    assert_same(read_panel(shutil.make_archive(tmp_path / "all", "zip", tmp_path / "hmd")))
    last.unlink()
    with pytest.raises(DataError, match="needs deaths and exposures for New Mexico"):
        read_panel(tmp_path / "hmd")


def test_a_life_table_gives_rates_and_its_dx_are_not_deaths(tmp_path):
    text = """Utopia, Life tables (period 5x1), Females\tLast modified: 1 Jan 2020

  Year    Age       mx       qx    ax      lx      dx      Lx       Tx     ex
  2000      0  0.00500  0.00498  0.14  100000     498   99572  8000000  80.00
  2000    1-4  0.00025  0.00100  1.50   99502     100  397758  7900428  79.40
  2000     5+  0.01325  1.00000 75.48   99402   99402 7502670  7502670  75.48
"""
    panel = read(tmp_path, text)
    assert (panel.locations, panel.sexes, panel.has_counts) == (("Utopia",), ("female",), False)
    assert panel.rates.ravel().tolist() == [0.005, 0.00025, 0.01325]
    assert np.isnan(panel.deaths).all()


def gbd(*metrics, measure="Deaths"):
    ages = {"0": "<1 year", "1-4": "1 to 4", "5-84": "5 to 84", "85+": "85 plus"}
    values = {"Number": ROWS["deaths"], "Rate": 1e5 * ROWS["deaths"] / ROWS["exposure"], "Percent": 1.0}
    frames = [
        pd.DataFrame(
            {
                "measure_id": 1,
                "measure_name": measure,
                "location_id": ROWS["location"].factorize()[0] + 523,
                "location_name": ROWS["location"],
                "sex_id": 1 + (ROWS["sex"] == "female"),
                "sex_name": ROWS["sex"].str.title(),
                "age_id": ROWS["age"].factorize()[0] + 5,
                "age_name": ROWS["age"].map(ages),
                "cause_id": 294,
                "cause_name": "All causes",
                "metric_id": k,
                "metric_name": metric,
                "year": ROWS["year"],
                "val": values[metric],
                "upper": 9e9,
                "lower": 0,
            }
        )
        for k, metric in enumerate(metrics)
    ]
    summaries = [frames[0][::4].assign(age_id=22, age_name=name) for name in ("All ages", "Age-standardized")]
    return pd.concat([*frames, *summaries]).to_csv(index=False)


def test_gbd_numbers_and_rates_give_the_exposure(tmp_path):
    assert_same(read(tmp_path, gbd("Percent", "Number", "Rate")))


def test_gbd_rates_alone_are_per_100000(tmp_path):
    assert_same(read(tmp_path, gbd("Rate")), fields=["rates"])


def test_gbd_years_of_life_lost_are_not_deaths(tmp_path):
    with pytest.raises(DataError, match="holds no deaths"):
        read(tmp_path, gbd("Number", measure="YLLs (Years of Life Lost)"))


def test_eurostat_codes_flags_and_colons(tmp_path):
    deaths = "freq,unit,sex,age,geo\\TIME_PERIOD\t2000 \t2001 \n"
    deaths += "A,NR,F,Y_LT1,NL\t400 \t390 p\nA,NR,F,Y1,NL\t: \t35 \nA,NR,F,Y_OPEN,NL\t7000 \t7100 \n"
    deaths += "A,NR,F,TOTAL,NL\t7440 \t7525 \nA,NR,F,UNK,NL\t0 \t0 \n"
    panel = read(tmp_path, deaths, exposure=deaths)
    assert (panel.locations, panel.sexes, panel.ages.labels) == (("NL",), ("female",), ("0", "1", "2+"))
    np.testing.assert_array_equal(panel.deaths[0, 0], [[400, 390], [np.nan, 35], [7000, 7100]])
