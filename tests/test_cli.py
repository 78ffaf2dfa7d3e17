import pandas as pd
import pytest

import altmodels as alt
from altmodels.cli import main
from tests.support import MOTORS


@pytest.fixture
def file(tmp_path):
    alt.datasets.load("motorettes").to_csv(tmp_path / "test.csv", index=False)
    return str(tmp_path / "test.csv")


@pytest.mark.parametrize("name", [None, *alt.datasets.names()])
def test_bundled_tests(name, capsys):
    assert main([name] if name else []) == 0
    out, err = capsys.readouterr()
    assert "Percentiles of life" in out
    assert err == ""


def test_a_file_gives_the_librarys_answer(file, tmp_path, capsys):
    options = ["--dist", "lognormal", "--p", "0.1", "--plot", str(tmp_path / "plot.png")]
    assert main([file, "--formula", MOTORS, "--at", "celsius=130", *options]) == 0
    assert capsys.readouterr().out.split()[-5:] == ["130", "0.1", "21938", "11460", "43507"]
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "needs a formula"),
        (["--formula", "hours ~ log(celsius - 160)"], "line 2"),
        (["--formula", "hours ~ data"], "no column 'data'"),
        (["--formula", MOTORS, "--at", "celsius"], "NAME=VALUE"),
        (["--formula", MOTORS, "--at", "celsius=hot"], "must be a number"),
        (["--formula", MOTORS, "--at", "celcius=1"], "Did you mean 'celsius'"),
        (["--formula", MOTORS, "--p", "10"], "use 0.1"),
        (["--formula", MOTORS, "--dist", "weibul"], "Did you mean 'weibull'"),
        (["--formula", MOTORS, "--plot", "no/such/folder.png"], "No such file"),
        (["--nonsense"], "--help"),
    ],
)
def test_bad_input_prints_one_message(file, arguments, words, capsys):
    assert main([file, *arguments]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert words in err
    assert err.count("\n") == 1


def test_a_forgotten_count_column_warns(tmp_path, capsys):
    alt.datasets.load("motorettes").assign(count=2).to_csv(tmp_path / "n.csv", index=False)
    assert main([str(tmp_path / "n.csv"), "--formula", MOTORS]) == 0
    assert "--weights count" in capsys.readouterr().err


def test_headers_match_in_any_case(tmp_path, capsys):
    alt.datasets.load("motorettes").rename(columns=str.upper).to_csv(
        tmp_path / "a.csv", index=False
    )
    assert main([str(tmp_path / "a.csv"), "--formula", MOTORS, "--at", "celsius=130"]) == 0
    assert "22797" in capsys.readouterr().out  # survreg's B10


@pytest.mark.parametrize(("mark", "sep"), [(">{}", ","), ("{}+", ";"), ("≥ {}", "\t")])
def test_marked_survivors_are_read(mark, sep, tmp_path, capsys):
    data = alt.datasets.load("motorettes")
    data["hours"] = [t if f else mark.format(t) for t, f in zip(data["hours"], data.pop("failed"))]
    data.to_csv(tmp_path / "a.csv", index=False, sep=sep)
    formula = "hours ~ arrhenius(celsius)"
    assert main([str(tmp_path / "a.csv"), "--formula", formula, "--at", "celsius=130"]) == 0
    out, err = capsys.readouterr()
    assert "22797" in out and "23 cells marked" in out and err == ""


def last_numbers(capsys, count=3):
    return [float(word) for word in capsys.readouterr().out.split()[-count:]]


def test_level_side_fixed_values_and_a_time(file, capsys):
    flags = ["--alpha", "0.1", "--side", "upper", "--time", "9000", "--given", "500"]
    flags += ["--fix", "arrhenius(celsius)=0.7", "shape=2"]
    assert main([file, "--formula", MOTORS, "--at", "celsius=130", *flags]) == 0
    fixed = {"arrhenius(celsius)": 0.7, "shape": 2}
    res = alt.ALTModel.from_formula(MOTORS, alt.datasets.load("motorettes"), fixed=fixed).fit()
    answer = res.failure_probability(9000, {"celsius": 130}, 0.1, "upper", given=500)
    assert last_numbers(capsys) == pytest.approx(answer.iloc[0, -3:].tolist(), rel=1e-4)


def test_missing_rows_checks_and_a_report(tmp_path, capsys):
    data = alt.datasets.load("motorettes").astype({"celsius": float})
    data.loc[3, "celsius"] = None
    data.to_csv(tmp_path / "a.csv", index=False)
    command = [str(tmp_path / "a.csv"), "--formula", MOTORS, "--at", "celsius=130"]
    assert main(command) == 2
    flags = ["--missing", "drop", "--checks", "--report", str(tmp_path / "a.html")]
    assert main([*command, *flags]) == 0
    out = capsys.readouterr().out
    assert "stress relation" in out and "loglogistic" in out
    assert "alt.read_data(&#39;a.csv&#39;)" in (tmp_path / "a.html").read_text("utf-8")
    assert main([*command, "--report", command[0]]) == 2
    assert "overwrite the data" in capsys.readouterr().err


def test_failure_modes(tmp_path, capsys):
    data = alt.datasets.load("insulating_fluid").assign(Cause=["arc", "leak"] * 20 + ["arc"])
    data.to_csv(tmp_path / "a.csv", index=False)
    flags = ["--formula", "minutes ~ log(kv)", "--mode", "cause", "--at", "kv=30"]
    assert main([str(tmp_path / "a.csv"), *flags]) == 0
    res = alt.CompetingModesModel.from_formula("minutes ~ log(kv)", data, "Cause").fit()
    expected = res.mode_shares({"kv": 30}).iloc[-1, -3:].tolist()
    assert last_numbers(capsys) == pytest.approx(expected, rel=1e-4)


def test_degradation(tmp_path, capsys):
    data, formula = alt.datasets.simulated("bonds"), "log(newtons) ~ arrhenius(celsius)"
    data.to_csv(tmp_path / "a.csv", index=False)
    command = [str(tmp_path / "a.csv"), "--formula", formula, "--at", "celsius=25", "--p", "0.1"]
    assert main([*command, "--time-column", "weeks", "--path", "sqrt", "--threshold", "40"]) == 0
    res = alt.DegradationModel.from_formula(formula, data, "weeks", "sqrt", 40).fit()
    expected = res.percentiles(0.1, {"celsius": 25}).iloc[0, -3:].tolist()
    assert last_numbers(capsys) == pytest.approx(expected, rel=1e-4)
    assert main([*command, "--time", "weeks", "--threshold", "40"]) == 2
    assert "--time-column" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("heading", "option"), [("mode", "MODE"), ("Mode", "MODE"), ("MODE", "MODE")]
)
def test_an_options_column_matches_in_any_case(heading, option, tmp_path, capsys):
    rows = "31,a\n54,a\n72,a\n95,b\n121,a\n133,b\n142,b\n150,censored\n"
    (tmp_path / "a.csv").write_text(f"hours,{heading}\n{rows}")
    options = ["--formula", "Surv(hours, mode) ~ 1", "--mode", option, "--method", "wald"]
    assert main([str(tmp_path / "a.csv"), *options]) == 0
    assert "b:Intercept" in capsys.readouterr().out


@pytest.mark.parametrize(("left", "warned"), [("light", True), ("life", False)])
def test_readings_of_wear_are_not_taken_for_lives_in_silence(left, warned, tmp_path, capsys):
    (tmp_path / "a.csv").write_text(f"weeks,{left}\n0,100\n1,93\n2,88\n4,71\n")
    assert main([str(tmp_path / "a.csv"), "--formula", f"{left} ~ 1"]) == 0
    assert ('--time-column "weeks"' in capsys.readouterr().err) == warned


def test_a_lower_bound_on_life_brings_the_upper_on_the_fraction(file, capsys):
    flags = ["--at", "celsius=130", "--side", "lower", "--time", "9000"]
    assert main([file, "--formula", MOTORS, *flags]) == 0
    res = alt.ALTModel.from_formula(MOTORS, alt.datasets.load("motorettes")).fit()
    answer = res.failure_probability(9000, {"celsius": 130}, 0.1)
    assert last_numbers(capsys) == pytest.approx(answer.iloc[0, -3:].tolist(), rel=1e-4)


def test_repeated_sheets_are_stacked(tmp_path, capsys):
    data, path = alt.datasets.load("motorettes"), tmp_path / "two.xlsx"
    with pd.ExcelWriter(path) as book:
        data[::2].to_excel(book, sheet_name="A", index=False)
        data[1::2].to_excel(book, sheet_name="B", index=False)
    flags = ["--at", "celsius=130", "--dist", "lognormal", "--p", "0.1"]
    assert main([str(path), "--formula", MOTORS, "--sheet", "A", "--sheet", "B", *flags]) == 0
    assert last_numbers(capsys) == [21938, 11460, 43507]


def test_a_number_that_may_mean_thousands(tmp_path, capsys):
    alt.datasets.load("motorettes").to_csv(path := tmp_path / "a.csv", sep=";", index=False)
    flags = ["--at", "celsius=130", "--decimal", ",", "--time", "10.000"]
    assert main([str(path), "--formula", MOTORS, *flags]) == 0
    assert "10.000 is taken as 10:" in capsys.readouterr().err


def test_a_table_with_a_column_for_each_level(tmp_path, capsys):
    (path := tmp_path / "a.csv").write_text("unit,85 C,125 C\n1,2100,260\n2,3000,410\n")
    assert main([str(path), "--formula", "hours ~ arrhenius(celsius)"]) == 2
    assert "alt.stack_levels" in capsys.readouterr().err
