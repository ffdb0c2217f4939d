"""Whatever comes in, the importer gives a model or one of our own errors."""

import gzip
import io
import re
import zipfile

from hypothesis import given, settings
from hypothesis import strategies as st
from sbml_text import BIRTH_DEATH, body, composed, concentration, reaction, sbml, species

from sbmlbound.api.model import load
from sbmlbound.kernel.certificate.schedules import read_schedule, schedule_to_json
from sbmlbound.kernel.errors import SbmlboundError
from sbmlbound.kernel.model.expression import ARITY, Call, species_in
from sbmlbound.language.folding import value_at
from sbmlbound.language.poles import clear_inner_poles

RICH = sbml(
    [concentration("X", 2), species("Y", 3), species("B", 1, boundaryCondition=True)],
    [reaction("a", "2 X + B -> Y", "cell * (f(k, X) * X - v * Y)", {"k": 2}), ("Y =>", "piecewise(Y, X > 1, ln(2))")],
    size=2,
    parameters={"k": 1},
    rules={"v": "k / (1 + Y)"},
    initial={"Y": "3 * k"},
    functions={"f": "lambda(p, q, p * q)"},
)
COMPOSED = composed({"a": "d", "b": "d"}, {"d": body({"X": 2}, [("X =>", "X")])})
ODD_VALUES = ["", "0", "-1", "0.5", "1e308", "5e-324", "INF", "NaN", "true", "false", "X", "cell", "k", "a", "m", "é"]
ANTIMONY = 'model m\nspecies X = 3\nX is "x"\nr: 2 X -> Y; k*X^2 - Y\nk := 2; at X > 1: X = 0\nend\nA: m()\nA.X is Z\n'


def check(source, **options):
    try:
        model = load(source, **options)
    except SbmlboundError as error:
        assert str(error).splitlines()[0].strip()
        return
    ids = set(model.network.ids)
    assert all(count >= 0 for count in model.network.initial.values())
    for each in model.network.reactions:
        assert all(name in ids and step for name, step in each.change)
    pending = [*model.symbols.values(), *(each.propensity for each in model.network.reactions)]
    assert all(species_in(formula) <= ids for formula in model.symbols.values())
    if schedule := model.network.schedule:
        assert read_schedule(schedule_to_json(schedule), ids) == schedule
        ids |= {signal.id for signal in schedule.phases[0].signals}
    assert all(species_in(formula) <= ids for formula in pending)
    while pending:
        if isinstance(node := pending.pop(), Call):
            assert node.arguments and ARITY[node.function] in (None, len(node.arguments))
            pending += node.arguments


@st.composite
def edited_documents(draw, seeds):
    """Still well-formed, so that the edits get past the XML parser."""
    text = draw(st.sampled_from(seeds))
    for _ in range(draw(st.integers(1, 3))):
        elements = [*re.finditer(r"(?s)(?=(<(?!sbml)([\w:]+)[ >].*?</\2>|<\w+/>))", text)]
        values = [*re.finditer(r'(?<==")([^"]*)"', text), *re.finditer(r"> ([\w.]+) <", text)]
        if elements and draw(st.booleans()):
            target, other = draw(st.sampled_from(elements)), draw(st.sampled_from(elements))
            new = draw(st.sampled_from(["", other[1], target[1] * 2]))
        else:
            target, new = draw(st.sampled_from(values)), draw(st.sampled_from(ODD_VALUES))
        text = text[: target.start(1)] + new + text[target.end(1) :]
    return text


def packed_forms():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("model.xml"), BIRTH_DEATH, zipfile.ZIP_DEFLATED)
    return [RICH.encode(), RICH.encode("utf-16"), gzip.compress(RICH.encode(), mtime=0), packed.getvalue()]


@st.composite
def damaged(draw, originals, insertions):
    data = draw(st.sampled_from(originals))
    # The first bytes stay, so that the input is still taken for its kind.
    start = draw(st.integers(6, len(data)))
    return data[:start] + draw(insertions) + data[start + draw(st.integers(0, 4)) :]


LEAVES = ["X", "Y", "X", "0", "1", "2", "0.3", "1e300", "INF", "time"]
SHAPES = [
    *(f"{name}({{}})" for name in ("-", "exp", "ln", "sqrt", "floor", "factorial", "tan", "arcsin", "!", "abs")),
    *(f"({{}} {sign} {{}})" for sign in ("+", "+", "-", "-", "-", "*", "*", "*", "/", "/", "/", "^", ">", "==", "&&")),
    *(f"{name}({{}}, {{}}, {{}})" for name in ("piecewise", "min", "xor")),
]


@st.composite
def laws(draw, depth=3):
    shape = draw(st.sampled_from(LEAVES + SHAPES if depth else LEAVES))
    return shape.format(*(draw(laws(depth - 1)) for _ in range(shape.count("{}"))))


@settings(max_examples=200)
@given(edited_documents([BIRTH_DEATH, RICH]), st.sampled_from([None, 10]))
def test_edited_documents(text, scale):
    check(text, scale=scale)


@settings(max_examples=10)
@given(edited_documents([COMPOSED]))
def test_edited_submodels(text):
    check(text)


@settings(max_examples=200)
@given(damaged(packed_forms(), st.binary(max_size=4)))
def test_damaged_bytes(data):
    check(data)


@settings(max_examples=15)
@given(damaged([ANTIMONY], st.text(max_size=3)))
def test_damaged_antimony(text):
    check(text)


@settings(max_examples=120)
@given(laws(), st.sampled_from(["=> X", "-> X", "2 X -> Y", "X => Y"]), st.sampled_from(["written", "combinatorial"]))
def test_any_law(law, equation, kinetics):
    check(sbml({"X": 2, "Y": 0}, [(equation, law), ("Y =>", "Y")]), kinetics=kinetics)


@settings(max_examples=200)
@given(laws(), st.integers(1, 4), st.integers(1, 4))
def test_clearing_poles_changes_no_value(law, x, y):
    symbols = load(sbml({"X": 1, "Y": 1}, [], rules={"v": f"X / (1 + (3 / Y)^2 + 1 / (X * {law}))"})).symbols
    if "v" in symbols and (before := value_at(symbols["v"], {"X": x, "Y": y})) is not None:
        after = value_at(clear_inner_poles(symbols["v"]), {"X": x, "Y": y})
        assert after is not None and abs(after - before) <= abs(before) / 10**20
