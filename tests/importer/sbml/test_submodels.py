"""The expected rates follow the `comp` specification: a law is multiplied by extent factor / time factor, and a
replaced id stands for its replacement divided by the conversion factor."""

import hashlib
from fractions import Fraction

import pytest
from sbml_text import BIRTH_DEATH, COMP, body, channels, composed, document, has_note, reaction

from sbmlbound.api.model import load
from sbmlbound.kernel.errors import ModelError

# At X = 1 its rate is k·t = 14, where t is local.
PART = body({"X": 6}, [reaction("r", "X =>", "k * t * X", {"t": 7})], parameters={"k": 2})


def whole(parameters="", submodel="", inside="", part=PART, definition="", **attributes):
    instance = f'<comp:submodel comp:id="a" comp:modelRef="p" {submodel}>{inside}</comp:submodel>'
    content = f"<listOfParameters>{parameters}</listOfParameters>" if parameters else ""
    content += f"<comp:listOfSubmodels>{instance}</comp:listOfSubmodels>"
    after = f'<comp:modelDefinition id="p" {definition}>{part}</comp:modelDefinition>'
    after = f"<comp:listOfModelDefinitions>{after}</comp:listOfModelDefinitions>"
    return document(content, f'xmlns:comp="{COMP}" comp:required="true"', after, **attributes)


def parameter(id, value, inside=""):
    return f'<parameter id="{id}" value="{value}" constant="true">{inside}</parameter>'


def replacing(id, more=""):
    element = f'<comp:replacedElement comp:submodelRef="a" comp:idRef="{id}" {more}/>'
    return f"<comp:listOfReplacedElements>{element}</comp:listOfReplacedElements>"


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        (whole(), 14),
        (whole(parameter("t", 5), 'comp:timeConversionFactor="t"'), Fraction(14, 5)),
        (whole(parameter("u", 5), 'timeConversionFactor="u"'), Fraction(14, 5)),
        (whole(parameter("t", 5), 'comp:extentConversionFactor="t"'), 70),
        (whole(parameter("t", 5, replacing("k"))), 35),
        (whole(parameter("t", 5, '<comp:replacedBy comp:submodelRef="a" comp:idRef="k"/>')), 14),
        (whole(parameter("u", 6, replacing("k", 'comp:conversionFactor="t"')) + parameter("t", 2)), 21),
        (whole(parameter("t_local", 5, replacing("k"))), 35),
    ],
    ids=["plain", "time", "no prefix", "extent", "replaced", "replaced by", "converted", "id like a hidden one"],
)
def test_a_local_parameter_captures_no_id_from_outside(text, rate):
    assert channels(load(text), a__X=1) == [({"a__X": -1}, rate)]


def test_a_local_parameter_keeps_its_id():
    assert channels(load(whole(), set={"a__r.t": 3}), a__X=1) == [({"a__X": -1}, 6)]


def test_deleting_a_local_parameter_uncovers_the_global_one():
    part = body({"X": 6}, [reaction("r", "X =>", "k * X", {"k": 7})], parameters={"k": 2})
    deletion = '<comp:listOfDeletions><comp:deletion comp:metaIdRef="q"/></comp:listOfDeletions>'
    text = whole(inside=deletion, part=part.replace("<localParameter ", '<localParameter metaid="q" '))
    assert channels(load(text), a__X=1) == [({"a__X": -1}, 2)]


def test_species_keep_the_conversion_factor_of_their_own_model():
    assert channels(load(whole(definition='conversionFactor="k"')), a__X=2) == [({"a__X": -2}, 28)]
    with pytest.raises(ModelError, match="Give the conversionFactor to each species"):
        load(whole(parameter("c", 3), conversionFactor="c"))


def test_species_keep_the_unit_of_their_own_model():
    unit = '<listOfUnits><unit kind="mole" exponent="1" scale="-9" multiplier="1"/></listOfUnits>'
    units = f'<listOfUnitDefinitions><unitDefinition id="nmol">{unit}</unitDefinition></listOfUnitDefinitions>'
    text = whole(part=units + body({"X": 1e-12}, [("X =>", "X")]), definition='substanceUnits="nmol"')
    assert load(text).network.initial == {"a__X": 602}


@pytest.mark.parametrize("source", ["file:part.xml", "file:./part.xml", "./part.xml"])
@pytest.mark.parametrize("changed", ["", "\n"])
def test_an_external_file_by_its_uri_and_sum(tmp_path, source, changed):
    (tmp_path / "part.xml").write_bytes((BIRTH_DEATH + changed).encode())
    md5 = hashlib.md5(BIRTH_DEATH.encode()).hexdigest()
    text = composed({"a": "p"}, externals={"p": source}).replace("comp:source", f'comp:md5="{md5}" comp:source')
    (tmp_path / "whole.xml").write_text(text, encoding="utf-8")
    model = load(tmp_path / "whole.xml")
    assert channels(model, a__X=10) == [({"a__X": 1}, 2), ({"a__X": -1}, 1)]
    assert has_note(model, "part.xml", "MD5") == bool(changed)
