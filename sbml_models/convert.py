"""Write each example's SBML from its Antimony source. The source's opening comment becomes the model's notes."""

import html
from itertools import takewhile
from pathlib import Path

import antimony
import libsbml


def to_sbml(source: str) -> str:
    antimony.clearPreviousLoads()
    if antimony.loadAntimonyString(source) < 0:
        raise ValueError(antimony.getLastError())
    document = libsbml.readSBMLFromString(antimony.getSBMLString(antimony.getMainModuleName()))
    comment = " ".join(line[2:].strip() for line in takewhile(lambda line: line.startswith("//"), source.splitlines()))
    document.getModel().setNotes(f'<p xmlns="http://www.w3.org/1999/xhtml">{html.escape(comment, quote=False)}</p>')
    return str(libsbml.writeSBMLToString(document))


if __name__ == "__main__":
    for path in sorted(Path(__file__).parent.glob("*.ant")):
        path.with_suffix(".xml").write_text(to_sbml(path.read_text(encoding="utf-8")), encoding="utf-8")
