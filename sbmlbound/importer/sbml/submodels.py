"""Flattens a `comp` model, and guards against what libSBML's flattener gets wrong."""

import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

from sbmlbound.importer.sbml.isolation import to_flat_sbml

# These read screened text, in which elements and attributes have only one spelling.
_LAW = re.compile(r"<kineticLaw\b.*?</kineticLaw>", re.DOTALL)
_LOCAL = re.compile(r'(<localParameter\b[^>]*? id=")(\w+)("[^>]*>)')
_NAME = re.compile(r"(<ci\b[^>]*>\s*)(\w+)(\s*</ci>)")
_DELETED = re.compile(r'<comp:deletion\b[^>]* comp:metaIdRef="([^"]*)"')


class Flattener:
    """libSBML writes the ids of replacements and conversion factors into a law, whatever its local parameters are
    called. So these get an ending that no other id has, and lose it again where that is safe."""

    def __init__(self, main: str, linked: Mapping[str, str]) -> None:
        self._main, self._linked = main, linked
        everything = "".join([main, *linked.values()])
        self._ending = "_local"
        while f'{self._ending}"' in everything:
            self._ending += "_"
        # Once a local parameter is deleted, its law reads the global one of the same id.
        self._deleted = [f' metaid="{metaid}"' for metaid in set(_DELETED.findall(everything))]

    def flatten(self, label: str, notes: list[str]) -> str:
        with tempfile.TemporaryDirectory() as folder:
            for name, text in self._linked.items():
                Path(folder, name).write_text(_LAW.sub(self._hide, text), encoding="utf-8")
            return _LAW.sub(
                self._restore, to_flat_sbml("flatten", _LAW.sub(self._hide, self._main), label, notes, folder)
            )

    def _hide(self, law: re.Match[str]) -> str:
        kept = [each[2] for each in _LOCAL.finditer(law[0]) if not any(mark in each[0] for mark in self._deleted)]
        return _renamed(law[0], {name: name + self._ending for name in kept})

    def _restore(self, law: re.Match[str]) -> str:
        read = {each[2] for each in _NAME.finditer(law[0])}
        own = {each[2]: each[2].removesuffix(self._ending) for each in _LOCAL.finditer(law[0])}
        return _renamed(law[0], {hidden: name for hidden, name in own.items() if name not in read})


def _renamed(law: str, names: Mapping[str, str]) -> str:
    for pattern in (_LOCAL, _NAME):
        law = pattern.sub(lambda found: found[1] + names.get(found[2], found[2]) + found[3], law)
    return law
