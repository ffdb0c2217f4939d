"""Draws a case from a seed."""

from dataclasses import replace
from random import Random
from typing import Any

from .plan import Case, Event, Network, Reaction, Style
from .writer import FEATURES, LEVELS, UNITS

MOST_STYLES = 4
RATES = ("0.2", "0.35", "0.5", "0.7", "1", "1.3", "2")
EXTREME = ("0.01", "30")
IRRATIONAL = ("sqrt(2)", "ln(3)", "exp(-1)", "pi / 4", "2 ** 0.3")
TIMES = ("0.1", "0.5", "0.75", "1", "1.5", "2", "4")
WAVES = ("1 + sin(2 * time) / 2", "exp(-time / 2)", "1 + cos(pi * time) / 3", "2 * (1 + time) / (2 + time)")
# Factors by which a species X may change a rate. Only the first are polynomials.
POLYNOMIAL_FACTORS = ("X", "(1 + X / 4)")
FACTORS = (
    *POLYNOMIAL_FACTORS,
    *("X / (2 + X)", "4 / (4 + X ** 2)", "X ** 2.5 / (3 + X ** 2.5)", "exp(-X / 3)", "(1 if X < 2 else 0.25)"),
    *("sqrt(1 + X)", "(0 if X >= 3 else 1)"),
)
# Each is (takes, gives, the rate without its constant) for the species X and Y. A fourth entry is the reverse rate.
MOTIFS = (
    [("", "X", "1"), ("X", "", "X")],
    [("", "X", "1", "X")],
    [("", "XX", "0.5"), ("X", "", "2 * X")],
    [("", "X", "1"), ("XX", "", "X * (X - 1) / 2")],
    [("X", "", "X")],
    [("X", "XX", "X / 2"), ("X", "", "X * (1 + X / 2)")],
    [("X", "XX", "2 * X"), ("X", "", "X / 2")],
    [("", "X", "1")],
    [("X", "Y", "X")],
    [("X", "XY", "X / 2"), ("Y", "", "Y")],
    [("X", "Y", "X", "Y")],
    [("X", "Y", "X"), ("Y", "X", "Y")],
    [("XX", "Y", "X * (X - 1) / 2", "Y")],
    [("XX", "Y", "X ** 2 / 2"), ("Y", "X", "Y")],
    [("XY", "YY", "X * Y / 2"), ("Y", "", "Y")],
    [("XY", "YY", "X * Y / 2"), ("Y", "X", "Y")],
    [("X", "Y", "X"), ("X", "", "X")],
)
GENE = [("", "G", "(1 - G)"), ("G", "", "G"), ("G", "GX", "2 * G"), ("X", "", "X")]
STORE = [("S", "X", "1")]
FUNCTIONS = (
    *("mfpt", "mfpt", "probability", "probability", "variance", "cdf", "quantile"),
    *["expect"] * 5,
    *("distribution", "sensitivity"),
)


class Generator(Random):
    def sometimes(self, chance: float) -> bool:
        return self.random() < chance

    def case(self) -> Case:
        """The kind of question is drawn first, so that `redraw` keeps the kinds in their shares."""
        self.function = self.choice(FUNCTIONS)
        self.method = self.choices(["auto", "states", "sdp"], [5, 4, 1])[0]
        self.ranged = self.function in ("mfpt", "probability", "cdf", "expect") and self.sometimes(0.12)
        self.timed = not self.ranged and self.sometimes(0.15 if self.method == "sdp" else 0.35)
        return self.redraw()

    def redraw(self) -> Case:
        network = self.network()
        options = {"method": self.method, "rtol": 0.05 if self.method == "sdp" else self.choice([1e-2, 1e-3, 1e-6])}
        if self.ranged or self.function == "sensitivity":
            options["rtol"] = 0.02
        if self.function in ("expect", "distribution", "sensitivity") or self.ranged:
            options["atol"] = options["rtol"] / 100  # a value of 0 has no relative width
        styles = tuple(self.style() for _ in range(self.randint(1, MOST_STYLES)))
        return Case(network, self.function, self.question(network), options, styles, self.sometimes(0.25))

    def network(self) -> Network:
        names = self.choice(["A", "AB", "AB", "ABC"])
        is_polynomial = self.method == "sdp"
        parameters: dict[str, str] = {}

        def rate(shape: str, x: str, y: str) -> str:
            name = f"k{len(parameters)}"
            parameters[name] = self.choice(self.choices([RATES, IRRATIONAL, EXTREME], [86, 10, 4])[0])
            return f"{name} * {shape.replace('X', x).replace('Y', y)}".removesuffix(" * 1")

        motifs = [
            self.choice(MOTIFS if len(names) > 1 else [m for m in MOTIFS if "Y" not in str(m)])
            for _ in range(self.choice([1, 2, 2, 3]))
        ]
        motifs += [GENE] * self.sometimes(0.2) + [STORE] * self.sometimes(0.12)
        reactions = []
        for motif in motifs:
            x, y = self.sample(names, 2) if len(names) > 1 else names * 2
            for takes, gives, *shapes in motif:
                rates = [rate(shape, x, y) for shape in shapes]
                if self.sometimes(0.2) and len(shapes) == 1:
                    factor = self.choice(POLYNOMIAL_FACTORS if is_polynomial else FACTORS)
                    rates[0] += f" * {factor.replace('X', self.choice(names))}"
                reactions.append(Reaction(*(s.replace("X", x).replace("Y", y) for s in (takes, gives)), *rates))
        network = Network({}, parameters, tuple(reactions))
        used = network.read | {name for reaction in reactions for name in reaction.takes + reaction.gives}
        changed = {name for r in reactions for name in names if r.takes.count(name) != r.gives.count(name)}
        counts = {name: self.choice("0012345") for name in names} | {"G": self.choice("01"), "S": self.choice("336")}
        if used & set(names) != changed:
            return self.network()
        network = replace(network, species={name: count for name, count in counts.items() if name in used})
        return self.with_time(network, sorted(changed)) if self.timed else network

    def with_time(self, network: Network, names: list[str]) -> Network:
        x, k = self.choice(names), self.choice(network.constants or [""])
        changes = [(x, value) for value in (f"{x} + 2", f"{x} / 2", "0", "3", f"binomial({x}, 0.5)")]
        changes += [(k, value) for value in ("0", "0.4", "3")] * bool(k)
        first, second = self.sample(TIMES[1:6], 2)
        once = Event(*self.choice(changes), time=first)
        triggered = Event(*self.choice(changes), trigger=self.comparison(names))
        match self.choice([0, 1, 4, 5, 6] + [2, 3, 6] * (self.method != "sdp")):
            case 0:
                return replace(network, events=(replace(once, repeats=True),))
            case 1:
                return replace(network, events=(once, Event(*self.choice(changes), time=second)))
            case 2:
                return replace(network, events=(triggered,))
            case 3:
                return replace(network, events=(once, triggered))
            case 4:
                first, *others = network.reactions
                return replace(network, reactions=(replace(first, waves=True), *others), wave=self.choice(WAVES))
            case 5:
                return replace(network, species=network.species | {x: self.choice(["binomial(4, 0.3)", "poisson(1)"])})
        return replace(network, events=(once,))

    def style(self) -> Style:
        features = frozenset(feature for feature in FEATURES if self.sometimes(0.3))
        volume, speed = self.choice(["1", "2", "0.5"]), self.choice(["1", "1", "2", "0.001", "500"])
        return Style(self.choice(list(LEVELS)), self.choice(list(UNITS)), volume, speed, features)

    def comparison(self, names: list[str]) -> str:
        x, y, n = self.choice(names), self.choice(names), self.randint(1, 12 if self.sometimes(0.1) else 5)
        return self.choice(
            [f"{x} >= {n}"] * 4
            + [
                f"{x} == 0",
                f"{x} == {n}",
                f"{x} < {n}",
                f"{x} + {y} > {n}",
                f"{x} * {y} >= {n}",
                f"2 * {x} - {y} > {n}",
            ]
        )

    def condition(self, network: Network) -> str:
        """It seldom holds at the start."""
        names = [name for name in network.species if name != "G" or self.sometimes(0.3)]
        start = {name: int(count) if count.isdigit() else 0 for name, count in network.species.items()}
        while True:
            found = self.comparison(names)
            if self.sometimes(0.2):
                found += f" {self.choice(['and', 'or', 'and not'])} {self.comparison(names)}"
            if not eval(found, start) or self.sometimes(0.05):
                return found

    def formula(self, network: Network) -> str:
        x, y = self.choices(list(network.species), k=2)
        polynomials = [x, x, f"{x} ** 2", f"{x} * {y}", f"{x} - 2 * {y}", f"({x} - 2) ** 3", self.comparison([x, y])]
        return self.choice(polynomials + [f"1 / (1 + {x})", f"sqrt({x})", f"abs({x} - 2)"] * (self.method != "sdp"))

    def question(self, network: Network) -> dict[str, Any]:
        function, question = self.function, {}
        if function == "sensitivity":
            function = question["quantity"] = self.choice(["mfpt", "probability", "variance", "expect"])
            question["parameters"] = self.sample(network.constants, min(1, len(network.constants)))
        several = function == self.function and function != "distribution"
        times = sorted(self.sample(TIMES, self.randint(1, 3) if several else 1), key=float)
        if several and function in ("expect", "cdf") and self.sometimes(0.05):
            times.insert(0, "0")
        if function in ("expect", "distribution"):
            lasting = ["steady"] * (self.method != "sdp" or not self.timed)
            question["at"] = self.choice([times, times, "arrival", "arrival", *lasting])
            if function == "distribution":
                question["of"] = " + ".join(
                    self.sample(list(network.species), min(len(network.species), self.randint(1, 2)))
                )
                question["bins"] = [0, *sorted(self.sample(range(1, 8), 3))]
                question["at"] = times[0] if question["at"] is times else question["at"]
            else:
                question["of"] = self.formula(network)
                if question["at"] != "steady" and self.sometimes(0.35):
                    question["accumulated"] = True
        if question.get("at", "arrival") == "arrival":
            question["until"] = self.condition(network)
            if function == "cdf":
                question["times"] = times
            elif function == "quantile":
                question["level"] = self.choice(["0.1", "0.5", "0.9"])
            elif self.sometimes(0.5):
                question["horizon"] = times if function in ("mfpt", "expect") and len(times) > 1 else times[-1]
            if not self.ranged and "accumulated" not in question and self.sometimes(0.3):
                question["conditional"] = True
            takes_before = function in ("probability", "cdf") or ("conditional" in question and "of" not in question)
            if takes_before and self.sometimes(0.4):
                question["before"] = self.condition(network)
        if self.ranged:
            chosen = self.sample(network.constants, min(len(network.constants), self.choice([1, 1, 2])))
            question["ranges"] = {name: self.choice([("0.5", "0.6"), ("0.3", "1"), ("1", "2.5")]) for name in chosen}
        # The manual says that these take no later start.
        if self.ranged or (self.method == "sdp" and (self.timed or question.get("at") == "steady")):
            return question
        if self.sometimes(0.2):
            question["after"] = self.condition(network)
        # Nor do random initial counts, or a parameter that a timed and a triggered event both set.
        assigned = [event.variable for event in network.events if event.variable in network.parameters]
        is_shared = len(assigned) > len(set(assigned)) and any(event.trigger for event in network.events)
        if self.sometimes(0.15) and all(map(str.isdigit, network.species.values())) and not is_shared:
            question["start"] = "steady"
            if network.constants and self.sometimes(0.6):
                question["start_set"] = {self.choice(network.constants): self.choice(("0", *RATES))}
        return question
