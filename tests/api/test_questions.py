"""Two steps of rate k make an Erlang time, for which everything has a closed form."""

import doctest
import json
import math
import pickle
import pkgutil
import subprocess
import sys
from fractions import Fraction

import pytest

import sbmlbound as sb

BIRTH = """
model birth
  unit time_unit = second
  substanceOnly species X = 0, Y = 0
  make_X: => X; k
  make_Y: => Y; 1
  k = 3
end
"""


def erlang_cdf(time):
    return 1 - math.exp(-3 * time) * (1 + 3 * time)


def erlang_stopped_mean(horizon):
    return (2 - math.exp(-3 * horizon) * (2 + 3 * horizon)) / 3


def holds(interval, value, rtol=0.01):
    """The closed forms are floats, so they get a few units in the last place."""
    close = interval.lower * (1 - 1e-14) <= value <= interval.upper * (1 + 1e-14)
    return close and interval.upper - interval.lower <= 2 * rtol * value


@pytest.fixture(scope="module")
def model():
    return sb.load(BIRTH)


def test_mean(model):
    bound = sb.mfpt(model, until="X >= 2", rtol=1e-6)
    assert Fraction(2, 3) in bound and 0.6667 not in bound
    assert (bound.status, bound.horizon, bound.warning, bound.unit) == ("converged", None, None, "s")
    assert bound.steps[-1].intervals == ((bound.lower, bound.upper),)
    assert bound.to_frame().values.tolist() == [["mfpt", bound.lower, bound.upper]]
    assert pickle.loads(pickle.dumps(bound)).to_dict() == bound.to_dict()


def test_a_horizon_is_exact(model):
    bound = sb.mfpt(model, until="X >= 2", horizon=0.1)
    assert bound.question.horizons == (Fraction(1, 10),)
    assert holds(bound, erlang_stopped_mean(0.1))
    assert bound.summary().startswith("Mean time until X ≥ 2, stopped at 0.1 s\n")


def test_several_horizons_give_a_curve(model):
    curve = sb.mfpt(model, until="X >= 2", horizon=[2, 0.5, 2])
    assert curve.times == (0.5, 2)
    assert all(holds(point, erlang_stopped_mean(point.time)) for point in curve)


def test_load_options_apply_to_text_and_to_a_model(model):
    for source in (BIRTH, model):
        assert Fraction(1, 4) in sb.mfpt(source, until="X >= 2", set={"k": 4, "X": 1})
    assert Fraction(1, 4) in sb.mfpt(model.set(k=4), until="X >= 2", set={"X": 1})


def test_probability(model):
    assert holds(sb.probability(model, until="X >= 2", horizon=1), erlang_cdf(1))
    assert holds(sb.probability(model, until="X >= 2", before="Y >= 1"), 9 / 16)


def test_cdf(model):
    band = sb.cdf(model, until="X >= 2", times="0:2:5")
    assert band.times == (0, 0.5, 1, 1.5, 2)
    assert all(holds(point, erlang_cdf(point.time)) for point in band)
    assert band.to_frame().to_dict("records") == band.to_dict()["points"]
    [point] = sb.cdf(model, until="X >= 1", before="Y >= 1", times=[1])
    assert holds(point, 0.75 * (1 - math.exp(-4)))


def test_variance_with_what_follows_from_it(model):
    bound = sb.variance(model, until="X >= 2", rtol=1e-4)
    assert holds(bound, 2 / 9, 1e-4) and holds(bound.mean, 2 / 3, 1e-4)
    assert holds(bound.standard_deviation, math.sqrt(2) / 3, 1e-4)
    assert holds(bound.coefficient_of_variation, math.sqrt(0.5), 1e-4)
    assert " s² " in str(bound) and "coefficient of variation: between 0.707" in str(bound)


def test_quantile(model):
    assert holds(sb.quantile(model, until="X >= 1", level=0.9), math.log(10) / 3)


def test_an_infinite_mean_says_so(model):
    bound = sb.mfpt(model, until="X >= 2", set={"k": 0})
    assert (bound.lower, bound.upper, bound.status) == (math.inf, math.inf, "infinite")
    assert math.inf in bound
    assert "infinite" in str(bound) and "--horizon" in str(bound)
    content = json.loads(json.dumps(bound.to_dict(), allow_nan=False))
    assert content["lower"] is None and content["upper"] is None


def test_a_wide_interval_says_why(model):
    bound = sb.mfpt(model, until="X >= 2", time_limit=1e-9)
    assert bound.status == "wide" and 2 / 3 in bound
    assert "--time-limit" in bound.warning and "--time-limit" in bound._repr_html_()


def test_gene_states_are_reported():
    assert set(sb.mfpt("gene_switch", until="P >= 5").modes) == {"D_on", "D_off"}


def test_files_are_written(model, tmp_path):
    bound = sb.mfpt(model, until="X >= 2", certificate=tmp_path / "proof.json", plot=tmp_path / "plot.png")
    assert json.loads((tmp_path / "proof.json").read_text())["upper"] == bound.upper
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_plot_goes_on_the_given_axes(model):
    from matplotlib.figure import Figure

    for result in (sb.mfpt(model, until="X >= 2"), sb.cdf(model, until="X >= 2", times=[1, 2])):
        ax = Figure().add_subplot()
        assert result.plot(ax=ax) is ax and ax.has_data()


def test_a_condition_stays_text_in_a_notebook(model):
    assert "X &lt; 1" in sb.mfpt(model, until="X < 1")._repr_html_()


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        ("mfpt", {"horizon": -1}, "--horizon must be 0 or more, not -1"),
        ("mfpt", {"horizon": math.nan}, "--horizon must be a finite number"),
        ("mfpt", {"rtoll": 1}, "unknown option 'rtoll'"),
        ("mfpt", {"set": ["k=1"]}, "set must map names"),
        ("mfpt", {"set": {"k": "fast"}}, "--set k must be a finite number"),
        ("mfpt", {"scale": 0}, "--scale must be positive"),
        ("mfpt", {"kinetics": "mass"}, "--kinetics cannot be"),
        ("probability", {"horizon": [1, 2]}, "use cdf"),
        ("cdf", {"times": [1, -1]}, "--times must be 0 or more, not -1"),
        ("quantile", {"level": 90}, "0.9 is 90%"),
        ("quantile", {"level": 0}, "--level must be above 0"),
    ],
)
def test_bad_options(model, function, options, message):
    with pytest.raises(sb.OptionError, match=message):
        getattr(sb, function)(model, until="X >= 2", **options)


def test_no_submodule_hides_a_public_name():
    assert not {module.name for module in pkgutil.iter_modules(sb.__path__)} & set(sb.__all__)
    assert all(callable(getattr(sb, name)) for name in sb.__all__)


def test_the_example_in_the_package_help():
    assert doctest.testmod(sb) == (0, 2)


def test_importing_the_package_loads_no_library():
    script = "import sys, sbmlbound; print(sorted({'numpy', 'libsbml', 'psutil'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_rtol_sets_the_digits_that_are_printed():
    usual, fine = (sb.mfpt(BIRTH, until="X>=2", method="states", rtol=rtol) for rtol in (None, 1e-6))
    assert usual.summary().startswith("Mean time until X ≥ 2\n  between 0.666666 and 0.666667 s")
    assert "between 0.666666666 and 0.666666667 s" in fine.summary()
    assert usual.to_dict()["lower"] == usual.lower > 0.666666666
    scan = sb.scan(BIRTH, until="X>=2", vary={"k": [3]}, method="states", rtol=1e-6, cores=1)
    assert "0.666666666  0.666666667" in scan.summary()


@pytest.mark.parametrize(("flag", "known_at"), [("true", 2), ("false", 5)])
def test_a_delayed_dose_reads_the_count_of_the_moment_that_its_flag_names(flag, known_at):
    model = f"substanceOnly species A = 0; r: => A; 1; e: at 3 after time >= 2, fromTrigger={flag}: A = A + 30"
    bound = sb.probability(model, until="A >= 34", horizon=5, rtol=1e-6)
    true = 1 - sum(math.exp(-known_at) * known_at**count / math.factorial(count) for count in range(4))
    assert bound.status == "converged" and bound.lower - 1e-12 <= true <= bound.upper + 1e-12
    assert any("forgets" in note for note in bound.notes) == (flag == "true")


def test_a_parameter_that_events_switch_is_no_gene_state():
    model = "substanceOnly species X = 0; r: => X; k; k = 2; e: at X >= 2: k = 1"
    assert sb.inspect(model).modes == ()
