"""SBML and Antimony as tools and people write them."""

from fractions import Fraction

import libsbml
import pytest
from sbml_text import BIRTH_DEATH, channels, has_note, sbml

from sbmlbound.api.model import load
from sbmlbound.kernel.errors import ModelError

SYMBOLS = "http://www.sbml.org/sbml/symbols"
LEVEL_3 = 'level3/version2/core" level="3" version="2"'
AS_LEVEL_2 = BIRTH_DEATH.replace(' constant="true"></speciesReference>', "></speciesReference>")
DRAW = f'<apply><csymbol definitionURL="{SYMBOLS}/distrib/normal">normal</csymbol><cn>1</cn><cn>2</cn></apply>'
# As iBioSim writes it: the prefix xsi is declared nowhere.
DISTRIBUTION = (
    '<distrib:drawFromDistribution><UncertML xmlns="http://www.uncertml.org/3.0" xsi:schemaLocation="a b"/>'
    "</distrib:drawFromDistribution></functionDefinition>"
)


def is_birth_death(model):
    return channels(model, X=10) == [({"X": 1}, 2), ({"X": -1}, 1)]


def declaring(package, text=BIRTH_DEATH, required="true"):
    uri = f"http://www.sbml.org/sbml/level3/version1/{package}/version1"
    return text.replace(LEVEL_3, f'{LEVEL_3} xmlns:{package}="{uri}" {package}:required="{required}"')


def birth(law, **parts):
    return sbml({"X": 0}, [("=> X", law)], **parts)


def rate(source):
    [(_, value)] = channels(load(source), X=0)
    return value


@pytest.mark.parametrize(
    ("package", "content"),
    [
        ("arrays", ""),
        ("arrays", "<arrays:listOfDimensions/>"),
        ("multi", "<annotation><multi:speciesType/></annotation>"),
        (
            "distrib",
            "<distrib:listOfUncertainties><distrib:uncertainty><a/></distrib:uncertainty></distrib:listOfUncertainties>",
        ),
    ],
)
def test_a_required_package_that_nothing_uses(package, content):
    model = load(declaring(package).replace("</species>", f"{content}</species>"))
    assert is_birth_death(model) and has_note(model, "left out", package)


@pytest.mark.parametrize("required", ["true", "false"])
@pytest.mark.parametrize(
    ("package", "use"),
    [("arrays", "><arrays:listOfDimensions><arrays:dimension/></arrays:listOfDimensions>"), ("multi", ' multi:a="b">')],
)
def test_a_package_that_the_model_uses(package, use, required):
    with pytest.raises(ModelError, match=f"uses the SBML package '{package}'"):
        load(declaring(package, required=required).replace("></species>", f"{use}</species>"))


def test_a_distribution_matters_only_if_a_rate_reads_it():
    def model(law):
        text = birth(law, functions={"noise": "lambda(a, a)"}, rules={"p": "noise(1)", "q": DRAW})
        return declaring("distrib", text).replace("</functionDefinition>", DISTRIBUTION)

    assert rate(model("2")) == 2
    for law, cause in (("p", "'noise', which draws a random number"), ("q", r"a random draw \(normal\)")):
        with pytest.raises(ModelError, match=cause):
            load(model(law))


def test_an_undeclared_prefix_matters_only_in_what_is_read():
    assert is_birth_death(load(BIRTH_DEATH.replace("</species>", "<annotation><rdf:RDF/></annotation></species>")))
    assert rate(birth('<cn sbml:units="per_second">2</cn>')) == 2
    with pytest.raises(ModelError, match="'conversionFactor' has a prefix that the file does not declare"):
        load(BIRTH_DEATH.replace("<species ", '<species s:conversionFactor="kb" '))


@pytest.mark.parametrize(
    ("text", "header", "reading"),
    [
        (BIRTH_DEATH, 'level3/version2/core" level="2" version="2"', "Level 3 Version 2"),
        (BIRTH_DEATH, 'level3/version2/core"', "Level 3 Version 2"),
        (BIRTH_DEATH, 'level2/version4" level="3" version="2"', "Level 3 Version 2"),
        (AS_LEVEL_2, 'level3/version2/core" level="2" version="4"', "Level 2 Version 4"),
        (AS_LEVEL_2, 'level2" level="2" version="4"', "Level 2"),
    ],
    ids=range(5),
)
def test_a_header_that_contradicts_itself(text, header, reading):
    model = load(text.replace(LEVEL_3, header))
    assert is_birth_death(model) and has_note(model, "level and version", reading)


def test_content_that_fits_neither_header():
    text = BIRTH_DEATH.replace('level="3"', 'level="2"').replace(' boundaryCondition="false"', "")
    with pytest.raises(ModelError, match='namespace of SBML Level 3, but says level="2"'):
        load(text)


@pytest.mark.parametrize(
    ("element", "attribute"), [("kineticLaw", "timeUnits"), ("species", "units"), ("species", "spatialSizeUnits")]
)
def test_a_unit_of_another_level_is_named(element, attribute):
    model = load(
        BIRTH_DEATH.replace(f"<{element}>", f"<{element} >").replace(f"<{element} ", f'<{element} {attribute}="u" ')
    )
    assert is_birth_death(model) and has_note(model, attribute, f"<{element}>", "ignored")


@pytest.mark.parametrize(
    ("law", "value"),
    [
        ('<cn type="rational">6000000000<sep/>9000000000</cn>', Fraction(2, 3)),
        ('<cn type="rational">1<sep/>4294967298</cn>', Fraction(1, 2**32 + 2)),
        (f'<csymbol definitionURL="{SYMBOLS}/avogadro"> </csymbol>', 602214179 * 10**15),
        (f'<csymbol definitionURL="{SYMBOLS}/avogadro"/>', 602214179 * 10**15),
    ],
)
def test_mathml_that_libsbml_cannot_read(law, value):
    assert rate(birth(law)) == value


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ("<apply><root/><degree><cn>3</cn><cn>2</cn></degree><cn>64</cn></apply>", "<degree> holds 2 values"),
        ("<apply><root/><degree><cn>4</cn></degree></apply>", "<root> has 0 operands"),
        ("<apply><log/><cn>2</cn><cn>64</cn></apply>", "<log> has 2 operands"),
        ("<apply><times><cn>7</cn></times><cn>2</cn></apply>", "<times> cannot hold <cn>"),
        (f"<piecewise>{'<otherwise><cn>2</cn></otherwise>' * 2}</piecewise>", "more than one <otherwise>"),
        ("<lambda><ci>a</ci><ci>a</ci></lambda>", "more than one formula"),
        ('<cn type="e-notation">1e-400<sep/>400</cn>', "too small for a double"),
        ('<csymbol definitionURL="urn:x">X</csymbol>', "the unknown symbol 'urn:x'"),
    ],
)
def test_mathml_that_libsbml_would_misread(law, message):
    with pytest.raises(ModelError, match=message):
        load(birth(law))


def test_empty_math_is_no_formula():
    with pytest.raises(ModelError, match="no kinetic law"):
        load(birth("<!-- to do -->"))


def test_a_libsbml_document_that_was_read_with_errors():
    damaged = libsbml.readSBMLFromString(BIRTH_DEATH.replace('initialAmount="3"', 'initialAmount="3,0"'))
    assert has_note(load(damaged), "logged errors")
    assert not has_note(load(libsbml.readSBMLFromString(BIRTH_DEATH)), "logged errors")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# a rule\nbegin model\nbegin parameters\nk 1\nend parameters\nend model", "BioNetGen.*\n.*writeSBML"),
        ("%agent: A(x)\n%init: 10 A()", "Kappa"),
        ("ctmc\nmodule m\nendmodule", "PRISM"),
        ("import tellurium as te\nr = te.loada('X => ; X')", "Python script"),
        ("function dy = f(t, y)\ndy = -y;", "MATLAB"),
        ("par k=1\ndx/dt = -k*x\ndone", "differential equations"),
        ('{\n  "species": []\n}', "JSON"),
        ("<vcml/>", "VCell"),
        (b"m.xml".ljust(257, b"\0") + b"ustar\0", "tar archive"),
        ("// DNA\nDNA => DNA + P; 2", "'DNA' is a reserved word"),
        ("X => ; X\nX = 1; formula = 3", "'formula' is a reserved word"),
        ("X => DNA; X", "'DNA' is a reserved word"),
        ("X => ; k*X\nk = 1e-400", "1e-400 at line 2, which is too small"),
        ("model m\nX => ; k*X\nend\nk = 5", "lines outside the model 'm'"),
    ],
    ids=range(14),
)
def test_text_that_is_not_read(text, message):
    with pytest.raises(ModelError, match=message):
        load(text)


def test_a_long_fraction_in_antimony():
    assert rate("X = 0; => X; (6000000000/9000000000)") == Fraction(2, 3)


def test_antimony_says_which_of_its_models_is_read():
    text = "model one\nX = 0; => X; 1\nend\nmodel two()\nX = 0; => X; 2\nend\n"
    assert rate(text) == 2 and has_note(load(text), "reads the model 'two'", "leaves out 'one'")
    assert rate(text.replace("model one", "model *one")) == 1
    assert not has_note(load(f"{text}a: one(); b: two()"), "leaves out")
