"""The Markov chain of a certificate, without the species that cannot affect the answer."""

from functools import cache
from operator import add

from .formulas import ZERO, NotSupported, evaluate, exact, only_keys, parse, reads, require, substitute, whole

MOST_STATES = 100_000


def remembered(formula):
    """The formula as a function of a state, evaluated once for each combination of the counts that it reads."""
    read = sorted(reads(formula))
    value = cache(lambda *counts: evaluate(formula, dict(zip(read, counts, strict=True))))
    return lambda state: value(*[state[i] for i in read])


def after(change, formula):
    return substitute(formula, [("add", ("count", i), exact(step)) for i, step in enumerate(change)])


def relevant(conditions, reactions):
    """What the conditions read, and whatever decides whether a reaction that changes it fires.

    A consumed species that no rate reads is a dummy, and blocks nothing.
    """
    real = set().union(*(reads(rate) for _, rate in reactions))
    kept, size = set().union(*map(reads, conditions)), None
    while size != len(kept):
        size = len(kept)
        for change, rate in reactions:
            if any(change[i] for i in kept):
                kept |= reads(rate) | {i for i in real if change[i] < 0}
    return sorted(kept)


class Chain:
    def __init__(self, network, question):
        only_keys(network, "species reactions")
        for species in network["species"]:
            only_keys(species, "id name initial")
        ids = [species["id"] for species in network["species"]]
        start = whole([species["initial"] for species in network["species"]], len(set(ids)))
        require(all(count >= 0 for count in start), "an initial count is negative")
        reactions = []
        for reaction in network["reactions"]:
            only_keys(reaction, "id name change propensity")
            require(reaction["change"].keys() <= set(ids), "a reaction changes an unknown species")
            change = whole([reaction["change"].get(name, 0) for name in ids], len(ids))
            if (rate := parse(reaction["propensity"], ids)) != 0:
                reactions.append((change, rate))
        conditions = parse(question["target"], ids), parse(question["before"], ids)

        kept = relevant(conditions, reactions)
        renamed = {old: ("count", new) for new, old in enumerate(kept)}
        self.ids, self.start = [ids[i] for i in kept], tuple(start[i] for i in kept)
        self.left_out = [name for name in ids if name not in self.ids]
        self.reactions = [
            (tuple(change[i] for i in kept), substitute(rate, renamed))
            for change, rate in reactions
            if any(change[i] for i in kept)
        ]
        target, self.before = (substitute(condition, renamed) for condition in conditions)
        self.arrived = "and", ("not", self.before), target
        self.live = "and", ("not", self.before), ("not", target)
        self.has_arrived, self.is_live = remembered(self.arrived), remembered(self.live)
        self._rates = [remembered(("max", rate, ZERO)) for _, rate in self.reactions]

    def rate(self, reaction):
        """The formula of the true rate: 0 where the firing is blocked, or its law is negative."""
        change, law = self.reactions[reaction]
        enough = [("ge", ("count", i), exact(-step)) for i, step in enumerate(change) if step < 0]
        return "if", ("and", exact(1), *enough), ("max", law, ZERO), ZERO

    def firings(self):
        """For each reaction, its change and the condition that it can fire."""
        return [(change, ("gt", self.rate(j), ZERO)) for j, (change, _) in enumerate(self.reactions)]

    def generator(self, difference):
        """The formula of Qf, given that of f(x + change) - f(x)."""
        return "add", ZERO, *(("mul", self.rate(j), difference(v)) for j, (v, _) in enumerate(self.reactions))

    def jump(self, state, reaction):
        """The successor and the rate, or None if the reaction cannot fire."""
        successor = tuple(map(add, state, self.reactions[reaction][0]))
        if min(successor) >= 0 and (rate := self._rates[reaction](state)) > 0:
            return successor, rate
        return None

    def explore(self, seeds, is_inside, most=MOST_STATES):
        """The jumps from each live state that the seeds lead to, by way of states inside."""
        jumps, waiting = {}, list(seeds)
        while waiting:
            state = waiting.pop()
            if state not in jumps and self.is_live(state) and is_inside(state):
                if len(jumps) >= most:
                    raise NotSupported(f"more than {most:,} states")
                jumps[state] = [jump for j in range(len(self.reactions)) if (jump := self.jump(state, j))]
                waiting += [successor for successor, _ in jumps[state]]
        return jumps
