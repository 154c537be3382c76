import pytest

from tests.io.samples import ROWS, hmd, save, tidy, wonder


def test_a_wonder_export_becomes_the_tidy_table(run, tmp_path):
    rows = ROWS.astype({"deaths": object})
    rows.loc[4, "deaths"] = "Suppressed"
    result = run("tidy", save(tmp_path, wonder(rows)))
    assert result.stdout.splitlines() == tidy(rows).splitlines()
    assert result.stderr.startswith("Read data.csv (CDC WONDER): 2 locations")


def test_an_hmd_pair_loses_its_total_unless_it_is_asked_for(run, tmp_path):
    pair = [save(tmp_path, hmd("deaths"), "d.txt"), "--exposure", save(tmp_path, hmd("exposure"), "e.txt")]
    assert run("tidy", *pair).stdout.splitlines() == tidy(ROWS[:24]).splitlines()
    assert run("tidy", *pair, "--sex", "both").stdout.count(",both,") == 12


@pytest.mark.parametrize(
    "text",
    [
        tidy().replace("Alabama", "'=SUM(A1)").replace("New Mexico", "<script>"),
        "location,sex,age_start,age_end,year,deaths,exposure\n007,both,0,0.019178082191780823,2000,,1.5\n"
        "007,both,0.019178082191780823,,2000,0.25,\n",
        "location,sex,age_start,age_end,year,deaths,exposure,rate\nA,male,0,1,2000,,,0.005\n",
    ],
    ids=["formulas", "days and empty cells", "rates"],
)
def test_tidy_output_reads_back_as_itself(run, tmp_path, text):
    assert run("tidy", save(tmp_path, text)).stdout.splitlines() == text.splitlines()


def test_options_select(run, tmp_path):
    path = save(tmp_path, tidy(ROWS.replace("Alabama", "Korea, Republic of")))
    result = run(
        "tidy", path, "--sex", "M", "--years", "2001:", "--ages", "1:5", "--drop", "Korea, Republic of"
    )
    kept = ROWS.query("location != 'Alabama' and sex == 'male' and year > 2000 and age in ['1-4', '5-84']")
    assert result.stdout.splitlines() == tidy(kept).splitlines()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--years", "2002:2000"], "runs backwards"),
        (["--years", "2000-2002"], "of the form A:B"),
        (["--ages", "90:99"], "No age group starts from 90 to 99"),
        (["--sex", "x"], "not male, female or both"),
        (["--drop", "Alabma"], "Did you mean 'Alabama'?"),
        (["--only", "cause"], "COLUMN=VALUE"),
        (["--encoding", "klingon"], "no text encoding called"),
        (["--suppressed-range", "1:"], "needs an upper end"),
        (["--exposure", "absent.csv"], "no file absent.csv"),
    ],
)
def test_a_mistake_is_a_message(run, tmp_path, options, message):
    result = run("tidy", save(tmp_path, tidy()), *options)
    assert result.exit_code and not result.stdout
    assert message in result.stderr
