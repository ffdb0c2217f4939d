"""Small SBML documents for the importer's tests, and a plain way to read the networks that come of them."""

import libsbml

from sbmlbound.kernel.exact.intervals import enclose

MATHML = "http://www.w3.org/1998/Math/MathML"
COMP = "http://www.sbml.org/sbml/level3/version1/comp/version1"


def math(formula):
    """Infix text, or MathML as it stands."""
    if formula.startswith("<"):
        return f'<math xmlns="{MATHML}">{formula}</math>'
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def _element(tag, attributes, content=""):
    written = {key: str(value).lower() if isinstance(value, bool) else value for key, value in attributes.items()}
    text = "".join(f' {key}="{value}"' for key, value in written.items() if value is not None)
    return f"<{tag}{text}>{content}</{tag}>"


def _list(tag, items):
    return f"<listOf{tag}>{''.join(items)}</listOf{tag}>" if items else ""


def species(id, amount=0, **attributes):
    defaults = {"compartment": "cell", "hasOnlySubstanceUnits": True, "boundaryCondition": False, "constant": False}
    return _element("species", {"id": id, "initialAmount": amount} | defaults | attributes)


def concentration(id, value, **attributes):
    return species(id, None, initialConcentration=value, hasOnlySubstanceUnits=False, **attributes)


def _side(tag, text):
    terms = [term.split() for term in text.split("+") if term.strip()]
    steps = [{"species": term[-1], "stoichiometry": term[0] if term[1:] else 1, "constant": True} for term in terms]
    return _list(tag, [_element("speciesReference", step) for step in steps])


def reaction(id, equation, law, local=None, **attributes):
    """`2 X => Y`, or with `->` for the reversible flag."""
    left, right = equation.replace("=>", "->").split("->")
    parameters = [_element("localParameter", {"id": key, "value": value}) for key, value in (local or {}).items()]
    kinetics = f"<kineticLaw>{math(law)}{_list('LocalParameters', parameters)}</kineticLaw>" if law else ""
    content = _side("Reactants", left) + _side("Products", right) + kinetics
    return _element("reaction", {"id": id, "reversible": "->" in equation} | attributes, content)


def body(counts, reactions, *, size=1, parameters=None, rules=None, initial=None, functions=None, more=""):
    """`counts` maps ids to amounts, or lists species elements. A reaction is an element, or (equation, law)."""
    entries = [species(*pair) for pair in counts.items()] if isinstance(counts, dict) else counts
    steps = [each if isinstance(each, str) else reaction(f"r{n}", *each) for n, each in enumerate(reactions, 1)]

    def formulas(tag, key, given):
        return [_element(tag, {key: name}, math(formula)) for name, formula in (given or {}).items()]

    values = [{"id": key, "value": value, "constant": False} for key, value in (parameters or {}).items()]
    values += [{"id": key, "constant": False} for key in rules or {} if not any(f'id="{key}"' in e for e in entries)]
    return (
        _list("FunctionDefinitions", formulas("functionDefinition", "id", functions))
        + _list("Compartments", [_element("compartment", {"id": "cell", "size": size, "constant": True})])
        + _list("Species", entries)
        + _list("Parameters", [_element("parameter", each) for each in values])
        + _list("InitialAssignments", formulas("initialAssignment", "symbol", initial))
        + _list("Rules", formulas("assignmentRule", "variable", rules))
        + _list("Reactions", steps)
        + more
    )


def document(content, root="", after="", **attributes):
    model = _element("model", {"id": "m"} | attributes, content)
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" {root}>\n'
        f"{model}\n{after}</sbml>\n"
    )


def sbml(*arguments, **options):
    return document(body(*arguments, **options))


def composed(submodels, definitions=None, externals=None):
    """A model made of submodels, given as {id: the id of its model}."""
    inner = [_element("comp:modelDefinition", {"id": key}, value) for key, value in (definitions or {}).items()]
    outer = [
        _element("comp:externalModelDefinition", {"comp:id": key, "comp:source": source})
        for key, source in (externals or {}).items()
    ]
    after = _list("ModelDefinitions", inner) + _list("ExternalModelDefinitions", outer)
    after = after.replace("listOfModelD", "comp:listOfModelD").replace("listOfExternal", "comp:listOfExternal")
    return document(instances(submodels), f'xmlns:comp="{COMP}" comp:required="true"', after)


def instances(submodels):
    items = [_element("comp:submodel", {"comp:id": key, "comp:modelRef": value}) for key, value in submodels.items()]
    return f"<comp:listOfSubmodels>{''.join(items)}</comp:listOfSubmodels>"


BIRTH_DEATH = sbml(
    [species("X", 3, name="protéine")], [("=> X", "kb"), ("X =>", "kd * X")], parameters={"kb": 2, "kd": 0.1}
)


def value(expression, **counts):
    """Exact where it is rational, and a float otherwise."""
    low, high = enclose(expression, {name: (count, count) for name, count in counts.items()})
    return low if low == high else float(low)


def channels(model, **counts):
    """The change and the rate of each reaction in a state."""
    return [(dict(each.change), value(each.propensity, **counts)) for each in model.network.reactions]


def has_note(model, *words):
    return any(all(word in note for word in words) for note in model.notes)
