import gzip
import io
import zipfile

import pytest
from sbml_text import BIRTH_DEATH, body, channels, composed, instances, sbml

from sbmlbound.api.model import load
from sbmlbound.importer.sbml import isolation
from sbmlbound.importer.sources import containers
from sbmlbound.kernel.errors import ModelError

X = "<ci>X</ci>"


def with_law(law, **options):
    return sbml({"X": 1}, [("=> X", law)], **options)


def doubling_functions(depth):
    return {"f0": "lambda(a, a + 1)"} | {f"f{n}": f"lambda(a, f{n - 1}(f{n - 1}(a)))" for n in range(1, depth + 1)}


def test_a_long_sum_and_a_long_chain_of_rules_are_read():
    assert channels(load(with_law(f"<apply><plus/>{X * 2000}</apply>")), X=2)[0][1] == 4000
    assert channels(load(with_law("500" + " - 1 + X" * 150)), X=2)[0][1] == 650
    rules = {"a0": "2"} | {f"a{n}": f"a{n - 1} + 1" for n in range(1, 1500)}
    assert channels(load(with_law("a1499", rules=rules)))[0][1] == 1501


TOO_MUCH = {
    "nested more than 400 elements": lambda: with_law("<apply><abs/>" * 7000 + X + "</apply>" * 7000),
    "'r1' is too large: it is nested more than 100": lambda: with_law("<apply><abs/>" * 200 + X + "</apply>" * 200),
    "terms in a row": lambda: with_law(f"<apply><plus/>{X * 50_000}</apply>"),
    "is nested more than 100 deep": lambda: with_law(f"<piecewise>{f'<piece>{X}{X}</piece>' * 2000}</piecewise>"),
    "too large: it is nested": lambda: with_law(
        "a200", rules={"a0": "X"} | {f"a{n + 1}": f"exp(a{n})" for n in range(200)}
    ),
    "'r1' is too large: it expands": lambda: with_law("f40(X)", functions=doubling_functions(40)),
    "expands to more than 50,000": lambda: with_law(
        "a60", rules={"a0": "X"} | {f"a{n + 1}": f"a{n} / (1 + a{n})" for n in range(60)}
    ),
    "'a1.' is too large": lambda: with_law(
        "a60", rules={"a0": "1 - X"} | {f"a{n + 1}": f"piecewise(a{n}, X, a{n})" for n in range(60)}
    ),
    "more than 100 factors": lambda: with_law(" * ".join(f"({n}.5 - X)" for n in range(301))),
    "exponent above 1,000": lambda: with_law("X^1e9"),
    "too large or too small": lambda: with_law("10^10^10"),
    "cannot be decided": lambda: with_law("factorial(1e9)"),
    "more than 20,000 bits": lambda: with_law(
        "a60", rules={"a0": "3"} | {f"a{n + 1}": f"a{n} * a{n} + 1" for n in range(16)} | {"a60": "a16"}
    ),
    "submodels expand to more than": lambda: composed(
        {"a": "d25"},
        {"d0": body({"X": 1}, [])} | {f"d{n + 1}": instances({"a": f"d{n}", "b": f"d{n}"}) for n in range(25)},
    ),
    "limit of 1 MiB for Antimony": lambda: "X => ; X\n" * 200_000,
    "XML entities": lambda: BIRTH_DEATH.replace("<sbml", '<!DOCTYPE sbml [<!ENTITY a "aaaa">]><sbml'),
    "has a formula with more than": lambda: (
        f'<sbml xmlns="http://www.sbml.org/sbml/level1"><model><kineticLaw formula="{"-" * 50_000}X"/></model></sbml>'
    ),
}


@pytest.mark.parametrize("message", TOO_MUCH)
def test_past_a_limit(message):
    with pytest.raises(ModelError, match=message):
        load(TOO_MUCH[message]())


def test_the_size_limit_holds_after_unpacking(monkeypatch, tmp_path):
    monkeypatch.setattr(containers, "MAX_FILE_BYTES", 2**20)
    padded = BIRTH_DEATH.encode() + b" " * 2**21
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("model.xml", padded)
    (tmp_path / "model.xml").write_bytes(padded)
    for source in (tmp_path / "model.xml", gzip.compress(padded), packed.getvalue()):
        with pytest.raises(ModelError, match="larger than the limit of 1 MiB"):
            load(source)


def test_a_translator_that_hangs_is_stopped(monkeypatch):
    monkeypatch.setattr(isolation, "MAX_TRANSLATION_SECONDS", 0.001)
    with pytest.raises(ModelError, match="took more than"):
        load("X => ; X")


def test_a_translator_that_hoards_memory_is_stopped(monkeypatch, tmp_path):
    (tmp_path / "hoard.py").write_text("import time; held = b'x' * 2**28; time.sleep(600)")
    monkeypatch.setattr(isolation.translator, "__file__", str(tmp_path / "hoard.py"))
    monkeypatch.setattr(isolation, "MAX_TRANSLATION_BYTES", 2**27)
    with pytest.raises(ModelError, match=r"more than 0\.12 GiB of memory"):
        load("X => ; X")


def test_deep_antimony_does_not_end_the_process():
    with pytest.raises(ModelError):
        load("X = 1; X => ; " + "abs(" * 30_000 + "X" + ")" * 30_000)


@pytest.mark.parametrize(
    "reference", ["../other.xml", "{outside}", "file:{outside}", "http://127.0.0.1/a.xml", "link.xml"]
)
@pytest.mark.parametrize("is_antimony", [False, True])
def test_a_model_cannot_read_outside_its_folder(tmp_path, reference, is_antimony):
    outside, folder = tmp_path / "other.xml", tmp_path / "model"
    outside.write_text(BIRTH_DEATH, encoding="utf-8")
    folder.mkdir()
    (folder / "link.xml").symlink_to(outside)
    reference = reference.format(outside=outside)
    text = f'import "{reference}"\n' if is_antimony else composed({"a": "part"}, externals={"part": reference})
    (folder / "main").write_text(text)
    with pytest.raises(ModelError, match=r"outside its own folder|no such file in the model's folder"):
        load(folder / "main")


@pytest.mark.parametrize("statement", ['import /* */ "{}"', 'import\\\n"{}"', 'x = 1; import\t"{}"'])
def test_antimony_text_cannot_import(tmp_path, statement):
    (tmp_path / "other.ant").write_text("X => ; X; X = 1\n")
    with pytest.raises(ModelError, match=r"'import'|outside its own folder"):
        load(statement.format(tmp_path / "other.ant") + "\n")
