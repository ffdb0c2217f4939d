import json
import math
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
from scipy import stats

import sbmlbound as sb
from sbmlbound.api import validation
from sbmlbound.cli import main
from sbmlbound.kernel.certificate.conclusion import Interval
from sbmlbound.validation import gillespy

# The time until X >= 4 has a gamma distribution.
BIRTH = "species X = 0; => X; k; k = 4"
GAMMA = stats.gamma(4, scale=1 / 4)


@pytest.fixture
def birth(tmp_path):
    (path := tmp_path / "birth.ant").write_text(BIRTH)
    return str(path)


@pytest.fixture(params=["gillespy2", "tellurium"])
def simulator(request):
    if request.param == "tellurium":
        pytest.importorskip("roadrunner")
    return request.param


@pytest.mark.parametrize(
    ("question", "true"),
    [
        ({}, 1),
        ({"quantity": "variance"}, 0.25),
        ({"level": 0.9}, GAMMA.ppf(0.9)),
        ({"quantity": "probability", "horizon": 0.8}, GAMMA.cdf(0.8)),
        ({"times": "0:1.5:4"}, GAMMA.cdf(1.5)),
        ({"horizon": [0.5, 30]}, 1),
    ],
)
def test_every_quantity_agrees_with_its_closed_form(question, true, simulator):
    found = sb.validate(BIRTH, until="X >= 4", paths=1500, seed=2, simulator=simulator, **question)
    assert found.agrees is True
    assert 0.8 * true < found.ssa.low <= true <= found.ssa.high < 1.6 * true
    assert found.to_frame()["meet"].all() and "Agrees" in found._repr_html_()


def test_json_has_the_promised_keys_and_a_chosen_seed_can_be_used_again(birth, capsys):
    words = ["validate", birth, "--until", "X >= 4", "--paths", "50", "--confidence", "0.9999999", "--json"]
    assert main(words) == 0
    first = json.loads(capsys.readouterr().out)
    assert {"mean", "low", "high", "confidence", "paths", "seed", "simulator"} <= set(first["ssa"])
    assert first["lower"] <= 1 <= first["upper"] and first["agrees"] is True
    main([*words, "--seed", str(first["ssa"]["seed"])])
    assert json.loads(capsys.readouterr().out)["ssa"] == first["ssa"]


def test_a_wrong_interval_gives_exit_status_1(birth, monkeypatch, capsys):
    def wrongly(*arguments, solve=validation.solve, **options):
        bound = solve(*arguments, **options)
        certificate = replace(bound.certificate, intervals=(Interval(1.1, 1.11),))
        return replace(bound, lower=1.1, upper=1.11, certificate=certificate)

    monkeypatch.setattr(validation, "solve", wrongly)
    assert main(["validate", birth, "--until", "X >= 4", "--seed", "1", "--paths", "2000"]) == 1
    assert "Disagrees" in capsys.readouterr().out


def test_a_rare_event_is_inconclusive_and_still_has_a_report(birth, tmp_path, capsys):
    page = tmp_path / "rare.html"
    question = ["--until", "X >= 4", "--quantity", "probability", "--horizon", "1e-4", "--report", str(page)]
    assert main(["validate", birth, *question, "--paths", "100", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["agrees"] is None and found["ssa"]["fates"]["late"] == 100
    assert "inconclusive" in page.read_text(encoding="utf-8")


def test_it_works_without_a_compiler(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    monkeypatch.setattr(gillespy, "_compile", gillespy._compile.__wrapped__)
    late = sb.validate(f"{BIRTH}; at time >= 1: k = 8", until="X >= 4", paths=200, seed=1)
    assert late.agrees and late.ssa.simulator == "direct" and "needs g++" in late.notes[-1]
    found = sb.validate(BIRTH, until="X >= 4", paths=200, seed=1)
    assert found.agrees and "NumPy solver" in found.notes[-1]


def test_it_works_where_the_compiled_program_fails(monkeypatch):
    really_run, ran = gillespy.run_program, []

    def compile_a_failing_program(command, budget):
        if command[0] == "compiler":
            return subprocess.CompletedProcess(command, 0)
        if str(command[0]).endswith("solver.exe"):
            ran.append(command)
            command = [sys.executable, "-c", "raise SystemExit(127)"]
        return really_run(command, budget)

    monkeypatch.setattr(shutil, "which", lambda _: "compiler")
    monkeypatch.setattr(gillespy, "run_program", compile_a_failing_program)
    monkeypatch.setattr(gillespy, "_compile", gillespy._compile.__wrapped__)
    found = sb.validate(BIRTH, until="X >= 4", paths=200, seed=1)
    assert ran and found.agrees and "NumPy solver" in found.notes[-1]


def test_a_cluster_gives_the_same_paths():
    distributed = pytest.importorskip("distributed")
    question = {"until": "X >= 4", "paths": 2500, "seed": 3}
    local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        remote = sb.validate(BIRTH, scheduler=cluster.scheduler_address, **question)
    assert remote.ssa == sb.validate(BIRTH, cores=1, **question).ssa


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--paths", "0"], "--paths must be a whole number"),
        (["--paths", "1e12"], "--paths must be at most"),
        (["--seed", "-1"], "--seed must be a whole number"),
        (["--confidence", "99"], "For 99%, pass 0.99"),
        (["--simulator", "copasi"], "Choose gillespy2 or tellurium"),
        (["--quantity", "mode"], "--quantity cannot be 'mode'"),
        (["--quantity", "cdf"], "needs --times"),
        (["--level", "0.5", "--horizon", "1"], "--horizon does not go with quantile"),
        (["--report", "no/such/folder/page.html"], "its folder does not exist"),
    ],
)
def test_bad_input_is_refused_before_any_work(birth, words, cause, monkeypatch, capsys):
    monkeypatch.delattr(validation, "_sampler")
    assert main(["validate", birth, "--until", "X >= 4", *words]) == 2
    assert cause in capsys.readouterr().err


class TestSecondOpinion:
    @pytest.fixture(autouse=True)
    def _roadrunner(self):
        pytest.importorskip("roadrunner")

    def validate(self, model, until="X >= 4", **options):
        return sb.validate(model, until=until, paths=1000, seed=1, simulator="tellurium", **options)

    def test_it_catches_a_misread_file(self):
        misread = replace(sb.load(BIRTH), network=sb.load(BIRTH, set={"k": 5}).network)
        assert self.validate(misread).agrees is False

    @pytest.mark.parametrize(
        ("model", "options", "true"),
        [
            (BIRTH, {"set": {"k": 1, "X": 2}}, 2),
            ("species X = n; => X; k; k = 2 * n; n = 1", {"set": {"n": 2}}, 0.5),
            ("species X = n; => X; k; k = 2 * n; n = 1", {"set": {"k": 1, "X": 0}}, 4),
            ("compartment c = 2; species X in c = 0.5; => X; 3", {"set": {"X": 0}}, 4 / 3),
            ("species X = 0; k := 1 + X; => X; k", {"set": {"k": 2}}, 2),
            ("species X = 0.011; => X; 0.03", {"scale": 100}, 1),
            ("species X = 0.011; => X; 0.03", {"scale": 100, "set": {"X": 2}}, 2 / 3),
            ("species X = 0; => X; 1; X => ; 1", {}, 10),
            ("species X = 0, Source = 0; Source => X; 4", {}, 1),
            ("species X = 0; => X; 4; unread = 1; at X > 1: unread = 2", {}, 1),
        ],
    )
    def test_overrides_and_conventions_reach_roadrunner(self, model, options, true):
        found = self.validate(model, **options)
        assert found.agrees and 0.8 * true < found.ssa.low < true < found.ssa.high < 1.25 * true

    @pytest.mark.parametrize(
        ("model", "options", "cause"),
        [
            ("species X = 0; burst: => 1.5 X; 2", {}, "'X' by a fraction of a molecule in reaction 'burst'"),
            ("species X = 0; => X; k; k = 1; at time > 2: k = 5", {}, "cannot follow events"),
            ("species X = 0; => X; k; k = 1; at time > 0: k = 5", {}, "cannot follow events"),
            ("species X = 0; => X; time", {}, "cannot follow events"),
            (BIRTH, {"set": {"X": "poisson(1)"}}, "cannot follow events"),
            ("species X = 0; X' = 3", {"infer_reactions": True}, "knows nothing of --infer-reactions"),
        ],
    )
    def test_what_it_would_get_wrong_is_refused(self, model, options, cause):
        with pytest.raises(sb.SbmlboundError, match=cause):
            self.validate(model, **options)

    def test_a_net_law_is_named_as_the_cause_of_a_difference(self):
        found = self.validate("species X = 0; turnover: -> X; 4 - 0.9 * X")
        assert found.agrees is None and "net law of turnover" in " ".join(found.notes)

    def test_paths_that_never_arrive_are_counted(self):
        race = "species A = 1, X = 0; A => X; 3 * A; A => ; A"
        found = self.validate(race, "X >= 1")
        assert found.agrees and found.ssa.low == math.inf and 200 < found.fates["stuck"] < 300
        barred = self.validate(race, "X >= 1", before="A + X == 0")
        assert barred.agrees and barred.ssa.low < 0.75 < barred.ssa.high and barred.fates["barred"] > 200
