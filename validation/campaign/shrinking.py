"""Makes a failing case smaller, for as long as it fails in the same way."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from .chain import OutOfReachError
from .plan import Case, Network, Style, names_in
from .trial import Verdict, arguments, judge, truths_of
from .writer import File

OPTIONAL = ("after", "before", "start_set", "start", "ranges", "horizon", "conditional")
SAME_START = 25  # so many characters tell one error from another


def shrink(case: Case, fault: Verdict, time_limit: float) -> tuple[Case, Verdict]:
    for smaller in _smaller(case):
        try:
            verdicts = judge(smaller, truths_of(smaller), time_limit)
        except OutOfReachError:
            continue
        for found in verdicts:
            is_alike = fault.name == "wrong" or found.detail[:SAME_START] == fault.detail[:SAME_START]
            if found.name == fault.name and is_alike:
                return shrink(smaller, found, time_limit)
    return case, fault


def save(case: Case, fault: Verdict, stem: Path) -> None:
    """Write each file, and a script that asks the question of it."""
    lines = [f"# {line}" for line in f"{fault.name}: {fault.detail}\n{case.network}\n{case.styles}".splitlines()]
    lines.append("import sbmlbound as sb")
    for i, style in enumerate(case.styles):
        file, path = File(case.network, style), stem.with_name(f"{stem.name}-{i}.xml")
        path.write_text(file.text, encoding="utf-8")
        lines.append(f"print(sb.{case.function}({path.name!r}, **{arguments(case, file)}))")
    stem.with_suffix(".py").write_text("\n".join(lines) + "\n", encoding="utf-8")


def _smaller(case: Case) -> Iterator[Case]:
    if len(case.styles) > 1:
        yield from (replace(case, styles=(style,)) for style in case.styles)
    for i, style in enumerate(case.styles):
        plainer = [Style(), *(replace(style, features=style.features - {each}) for each in sorted(style.features))]
        plainer += [replace(style, **{key: getattr(Style(), key)}) for key in ("level", "unit", "volume", "speed")]
        for other in plainer:
            if other != style:
                yield replace(case, styles=(*case.styles[:i], other, *case.styles[i + 1 :]))
    question = case.question
    for key in OPTIONAL:
        needed = {"start": "start_set", "conditional": "before"}.get(key)
        if key in question and needed not in question:
            yield replace(case, question={other: value for other, value in question.items() if other != key})
    for network in _smaller_networks(case.network):
        named = names_in(str(question), *(f"{e.variable} {e.value} {e.trigger}" for e in network.events))
        changed = {
            name for r in network.reactions for name in r.takes + r.gives if r.takes.count(name) != r.gives.count(name)
        }
        used = network.read | named | {name for r in network.reactions for name in r.takes + r.gives}
        species = {name: count for name, count in network.species.items() if name in used}
        # A species that nothing changes would be a constant, in the file's units.
        if changed >= set(species) and names_in(str(question)) & set(network.parameters) <= set(network.constants):
            parameters = {name: value for name, value in network.parameters.items() if name in used}
            yield replace(case, network=replace(network, species=species, parameters=parameters))


def _smaller_networks(network: Network) -> Iterator[Network]:
    for key in ("events", "reactions"):
        items = getattr(network, key)
        yield from (replace(network, **{key: items[:i] + items[i + 1 :]}) for i in range(len(items)))
    if network.wave:
        yield replace(network, wave="", reactions=tuple(replace(r, waves=False) for r in network.reactions))
    for name, value in network.parameters.items():
        if value != "1":
            yield replace(network, parameters=network.parameters | {name: "1"})
