"""Writes a network as SBML in a given style, and a question in that file's names and time."""

import ast
from collections import Counter
from decimal import Decimal
from typing import Any

from .plan import Network, Reaction, Style, is_number, names_in, substitute

LEVELS = {
    (2, 1): "level2",
    (2, 4): "level2/version4",
    (3, 1): "level3/version1/core",
    (3, 2): "level3/version2/core",
}
# Molecules in one unit of the file, and how the file declares that unit.
UNITS = {
    "none": ("1", None),
    "items": ("1", ("item", 1)),
    "mislabelled": ("1", ("mole", 1)),
    "tens": ("10", ("item", 10)),
    "scaled": ("8", None),
    "moles": ("6.02214076e23", ("mole", 1)),
}
FEATURES = (
    *("reordered", "renamed", "concentrations", "two compartments", "rules", "functions", "locals"),
    *("assignments", "dummy", "boundary", "piecewise", "delays", "set", "without"),
    *("algebraic", "clock", "conversion"),
)
ODD_IDS = ("lambda", "species_0", "mw3a1f_9", "E", "S1", "_x", "gamma", "I")
OPERATORS = {
    **{ast.Add: "plus", ast.Sub: "minus", ast.USub: "minus", ast.Mult: "times", ast.Div: "divide", ast.Pow: "power"},
    **{ast.GtE: "geq", ast.Gt: "gt", ast.LtE: "leq", ast.Lt: "lt", ast.Eq: "eq", ast.NotEq: "neq"},
    **{ast.And: "and", ast.Or: "or", ast.Not: "not"},
}
SYMBOL = '<csymbol encoding="text" definitionURL="http://www.sbml.org/sbml/symbols/{0}">{1}</csymbol>'
DISTRIB = ' xmlns:distrib="http://www.sbml.org/sbml/level3/version1/distrib/version1" distrib:required="true"'
HEADS = {
    **{name: f"<{name}/>" for name in ("exp", "ln", "sin", "cos", "floor", "abs")},
    "sqrt": "<root/>",
    **{name: SYMBOL.format(f"distrib/{name}", name) for name in ("binomial", "poisson")},
}


def mathml(node: ast.expr) -> str:
    match node:
        case ast.Constant(value):
            digits, _, exponent = repr(value).partition("e")
            return f'<cn type="e-notation">{digits}<sep/>{int(exponent)}</cn>' if exponent else f"<cn>{digits}</cn>"
        case ast.Name(name):
            return {"time": SYMBOL.format("time", "t"), "pi": "<pi/>"}.get(name, f"<ci>{name.removesuffix('__')}</ci>")
        case ast.IfExp(test, then, otherwise):
            piece = tag("piece", mathml(then), mathml(test))
            return tag("piecewise", piece, tag("otherwise", mathml(otherwise)))
        case ast.Lambda(arguments, body):
            return tag("lambda", *(tag("bvar", mathml(ast.Name(a.arg))) for a in arguments.args), mathml(body))
        case ast.Call(ast.Name(name), operands):
            return tag("apply", HEADS.get(name, f"<ci>{name}</ci>"), *map(mathml, operands))
        case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
            operands = [left, right]
        case ast.UnaryOp(operator, operand):
            operands = [operand]
        case ast.BoolOp(operator, operands):
            pass
    return tag("apply", f"<{OPERATORS[type(operator)]}/>", *map(mathml, operands))


def math(formula: str) -> str:
    return tag("math", mathml(ast.parse(formula, mode="eval").body), xmlns="http://www.w3.org/1998/Math/MathML")


def tag(name: str, /, *children: str, **attributes: Any) -> str:
    spelled = {key: str(value).lower() if type(value) is bool else value for key, value in attributes.items()}
    head = name + "".join(f' {key}="{value}"' for key, value in spelled.items() if value is not None)
    return f"<{head}>{''.join(children)}</{name}>" if children else f"<{head}/>"


def times(formula: str, factor: str, operator: str = "*") -> str:
    return formula if factor == "1" else f"(({formula}) {operator} {factor})"


class File:
    def __init__(self, network: Network, style: Style) -> None:
        self.network, self.style, self.has = network, style, style.features.__contains__
        self.draws = bool(names_in(*(event.value for event in network.events)) & {"binomial", "poisson"})
        self.level = max(style.level, (3, 1)) if self.draws else style.level
        self.modern = self.level >= (3, 1)
        self.factor = 2 if self.modern and self.has("conversion") else 1
        # With no molecules to go by, real moles cannot be told from counts.
        is_empty = not any(is_number(n) and int(n) for n in network.species.values())
        self.unit = "scaled" if style.unit == "moles" and is_empty else style.unit
        self.molecules, self.declared = UNITS[self.unit]
        self.ids = {name: name for name in (*network.species, *network.parameters)}
        if self.has("renamed"):
            self.ids |= dict(zip(self.ids, ODD_IDS, strict=False))
        self.homes = {
            name: "nucleus" if i % 2 and self.has("two compartments") else "cell"
            for i, name in enumerate(network.species)
        }
        self.sizes = {"cell": style.volume, "nucleus": "0.25"}
        # The id of the one reaction that reads each local parameter.
        readers = {
            k: [f"r{i}" for i, r in enumerate(network.reactions) if k in names_in(r.rate, r.back)]
            for k in network.constants
        }
        is_local = self.has("locals") and not self.has("rules")
        self.owners = {k: found[0] for k, found in readers.items() if is_local and len(found) == 1}
        # The file has a wrong value for these, which --set replaces.
        self.mended = network.constants[-1:] * self.has("set")
        self.lists: dict[str, list[str]] = {
            name: []
            for name in (
                *("FunctionDefinitions", "UnitDefinitions", "Compartments", "Species", "Parameters"),
                *("InitialAssignments", "Rules", "Reactions", "Events"),
            )
        }
        self._add_species()
        self._add_parameters()
        self._add_reactions()
        self._add_events()

    @property
    def text(self) -> str:
        # Before Level 2 Version 2, the order of rules matters.
        turned = [name for name in self.lists if self.has("reordered") and (self.modern or name != "Rules")]
        lists = [
            tag(f"listOf{name}", *(f"\n  {item}" for item in items[:: -1 if name in turned else 1]), "\n") + "\n"
            for name, items in self.lists.items()
            if items
        ]
        unit = "substance" if self.modern and self.declared else None
        head = (
            f'xmlns="http://www.sbml.org/sbml/{LEVELS[self.level]}" level="{self.level[0]}" version="{self.level[1]}"'
        )
        factor = "factor" if self.factor != 1 else None
        model = tag("model", "\n", *lists, id="case", substanceUnits=unit, extentUnits=unit, conversionFactor=factor)
        return f'<?xml version="1.0" encoding="UTF-8"?>\n<sbml {head}{DISTRIB * self.draws}>\n{model}\n</sbml>\n'

    def arguments(self, question: dict[str, Any]) -> dict[str, Any]:
        """The question, with the options that this file needs."""
        found = dict(question)
        for key, value in question.items():
            if key in ("until", "before", "after", "of"):
                found[key] = substitute(value, self.ids)
            elif key in ("horizon", "times", "at") and value not in ("steady", "arrival"):
                found[key] = [self._time(each) for each in value] if type(value) is list else self._time(value)
            elif key in ("ranges", "start_set"):
                found[key] = {self.parameter(name): each for name, each in value.items()}
            elif key == "parameters":
                found[key] = [self.parameter(name) for name in value]
        values = {self.ids[name]: n for name, n in self.network.species.items() if not is_number(n)}
        values |= {
            self.parameter(k): self.network.parameters[k] for k in self.mended if k not in question.get("ranges", ())
        }
        found |= {"set": values} if values else {}
        found |= {"without": ["junk"]} if self.has("without") else {}
        return found | ({"scale": self.molecules} if self.unit == "scaled" else {})

    def parameter(self, name: str) -> str:
        return f"{self.owners[name]}.{self.ids[name]}" if name in self.owners else self.ids[name]

    def _value(self, name: str) -> str:
        return "7" if name in self.mended else self.network.parameters[name]

    def _time(self, time: str) -> str:
        return f"{Decimal(time) / Decimal(self.style.speed):f}"

    def _per_unit(self, name: str) -> str:
        """The molecules for which a species' symbol is 1."""
        return times(self.homes[name], self.molecules) if self.has("concentrations") else self.molecules

    def _formula(self, formula: str) -> str:
        # The suffix lets Python parse an id such as `lambda`.
        meanings = {name: f"{each}__" for name, each in self.ids.items()}
        meanings |= {name: times(meanings[name], self._per_unit(name)) for name in self.network.species}
        meanings["time"] = "clock" if self.has("clock") else times("time", self.style.speed)
        return substitute(formula, meanings)

    def _modern(self, **attributes: Any) -> dict[str, Any]:
        return attributes if self.modern else {}

    def _define(self, name: str, formula: str) -> str:
        self.lists["Parameters"].append(tag("parameter", id=name, constant=False))
        self.lists["Rules"].append(tag("assignmentRule", math(formula), variable=name))
        return name

    def _initially(self, name: str, formula: str) -> None:
        self.lists["InitialAssignments"].append(tag("initialAssignment", math(formula), symbol=name))

    def _add_species(self) -> None:
        if self.declared:
            kind, multiplier = self.declared
            unit = tag("listOfUnits", tag("unit", kind=kind, exponent=1, scale=0, multiplier=multiplier))
            self.lists["UnitDefinitions"].append(tag("unitDefinition", unit, id="substance"))
        for name, size in self.sizes.items():
            self.lists["Compartments"].append(tag("compartment", id=name, size=size, constant=True))

        def add(name, home, amounts=True, boundary=False, **start):
            flags = {"hasOnlySubstanceUnits": amounts, "boundaryCondition": boundary, "constant": False}
            self.lists["Species"].append(tag("species", id=name, compartment=home, **start, **flags))

        for name, count in self.network.species.items():
            count, amounts = count if is_number(count) else "2", not self.has("concentrations")
            value = Decimal(count) / Decimal(self.molecules) / Decimal(1 if amounts else self.sizes[self.homes[name]])
            if self.has("assignments") and self.level > (2, 1):
                self._initially(self.ids[name], times(count, self._per_unit(name), "/"))
                value = 7
            start = {"initialAmount" if amounts else "initialConcentration": float(value)}
            add(self.ids[name], self.homes[name], amounts, **start)
        if self.has("dummy"):
            add("EmptySet", "cell", initialAmount=0)
        if self.has("boundary"):
            add("Fuel", "cell", boundary=True, initialAmount=2.5)

    def _add_parameters(self) -> None:
        self.switches = {}
        for name, value in self.network.parameters.items():
            events = [event for event in self.network.events if event.variable == name]
            if self.has("piecewise") and len(events) == 1 and events[0].time and is_number(events[0].value):
                self.switches[name] = events[0]
                self._define(self.ids[name], f"{value} if time < {self._time(events[0].time)} else {events[0].value}")
            elif is_number(value):
                value = "999" if name in self.owners else self._value(name)  # a local parameter hides it
                self.lists["Parameters"].append(tag("parameter", id=self.ids[name], value=value, constant=not events))
            elif events or (self.has("assignments") and self.level > (2, 1)):
                self.lists["Parameters"].append(tag("parameter", id=self.ids[name], constant=not events))
                self._initially(self.ids[name], value)
            elif self.has("algebraic"):
                self.lists["Parameters"].append(tag("parameter", id=self.ids[name], constant=False))
                self.lists["Rules"].append(tag("algebraicRule", math(f"2 * ({value}) - 2 * {self.ids[name]}__")))
            else:
                self._define(self.ids[name], value)
        if self.network.wave and self.has("clock"):
            self.lists["Parameters"].append(tag("parameter", id="clock", value=0, constant=False))
            self.lists["Rules"].append(tag("rateRule", math(self.style.speed), variable="clock"))
        if self.factor != 1:
            self.lists["Parameters"].append(tag("parameter", id="factor", value=self.factor, constant=True))

    def _rate(self, name: str, rate: str) -> str:
        formula = self._formula(rate)
        if self.has("functions"):
            read = sorted(names_in(rate) & set(self.ids))
            body = substitute(rate, {old: f"a{i}" for i, old in enumerate(read)})
            definition = math(f"lambda {', '.join(f'a{i}' for i in range(len(read)))}: {body}")
            self.lists["FunctionDefinitions"].append(tag("functionDefinition", definition, id=f"{name}_law"))
            formula = f"{name}_law({', '.join(map(self._formula, read))})"
        return self._define(f"{name}_rate", formula) if self.has("rules") else f"({formula})"

    def _add_reactions(self) -> None:
        named = {f"r{i}": reaction for i, reaction in enumerate(self.network.reactions)}
        named |= {"junk": Reaction("", min(self.network.species), "3")} if self.has("without") else {}
        for name, reaction in named.items():
            sides = []
            law = self._rate(name, reaction.rate)
            if reaction.back:
                law = f"({law} - {self._rate(f'{name}_back', reaction.back)})"
            if reaction.waves:
                law = times(law, f"({self._formula(self.network.wave)})")
            takes, gives = ([self.ids[each] for each in side] for side in (reaction.takes, reaction.gives))
            if self.has("boundary") and name == "r0":
                takes, law = [*takes, "Fuel"], f"{law} * Fuel * 0.4"
            if self.has("dummy") and not reaction.back:
                takes, gives = takes or ["EmptySet"], gives or ["EmptySet"]
            for title, side in (("listOfReactants", takes), ("listOfProducts", gives)):
                references = [
                    tag("speciesReference", species=each, stoichiometry=n / self.factor, **self._modern(constant=True))
                    for each, n in Counter(side).items()
                ]
                sides += [tag(title, *references)] * bool(side)
            kind = "localParameter" if self.modern else "parameter"
            own = [tag(kind, id=self.ids[k], value=self._value(k)) for k, r in self.owners.items() if r == name]
            law = math(times(times(law, self.style.speed), self.molecules, "/"))
            kinetics = tag("kineticLaw", law, tag(f"listOf{kind[0].upper()}{kind[1:]}s", *own) * bool(own))
            fast = False if self.level == (3, 1) else None
            self.lists["Reactions"].append(
                tag("reaction", *sides, kinetics, id=name, reversible=bool(reaction.back), fast=fast)
            )

    def _add_events(self) -> None:
        for i, event in enumerate(self.network.events):
            if event in self.switches.values():
                continue
            value, delay = self._formula(event.value), ""
            if event.variable in self.network.species:
                value = times(value, self._per_unit(event.variable), "/")
            assignments = {self.ids[event.variable]: value}
            if event.trigger:
                trigger = self._formula(event.trigger)
            elif event.repeats:
                period, trigger = self._time(event.time), f"time >= next{i}"
                self.lists["Parameters"].append(tag("parameter", id=f"next{i}", value=period, constant=False))
                assignments[f"next{i}"] = f"next{i} + {period}"
            elif self.has("delays") and self.modern:
                half = Decimal(self._time(event.time)) / 2
                trigger, delay = f"time > {half:f}", tag("delay", math(f"{half:f}"))
            else:
                trigger = f"time >= {self._time(event.time)}"
            trigger = tag("trigger", math(trigger), **self._modern(initialValue=True, persistent=True))
            changes = [tag("eventAssignment", math(value), variable=name) for name, value in assignments.items()]
            parts = (trigger, delay, tag("listOfEventAssignments", *changes))
            flags = self._modern(useValuesFromTriggerTime=not delay)
            self.lists["Events"].append(tag("event", *parts, id=f"e{i}", **flags))
