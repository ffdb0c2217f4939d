import pytest

import sbmlbound as sb
from sbml_models.convert import to_sbml
from sbmlbound.answers.query import pose
from sbmlbound.answers.words import Words
from sbmlbound.importer.sources.catalogue import FOLDER, find_example


def test_each_file_is_listed():
    names = {example.name for example in sb.examples()}
    assert names == {path.stem for path in FOLDER.glob("*.xml")} == {path.stem for path in FOLDER.glob("*.ant")}
    assert find_example("../sbml_models/sir") is None


@pytest.mark.parametrize("example", sb.examples(), ids=lambda example: example.name)
def test_an_example_matches_its_source_and_takes_its_question(example):
    model = sb.load(example.name)
    source = example.path.with_suffix(".ant").read_text(encoding="utf-8")
    assert model.network == sb.load(to_sbml(source)).network
    assert model.time_unit and not model.notes
    query = pose(model, example.quantity, Words(example.until, before=example.before, horizon=example.horizon))
    assert query.question.problem.network.reactions


@pytest.mark.parametrize("name", ["dimerization", "parallel_dimerization", "gene_switch"])
def test_the_papers_models_are_the_reference_ones(name, shared):
    ours, reference = sb.load(name).network, sb.load(shared / "models" / "reference" / f"{name}.xml").network
    assert (ours.initial, ours.reactions) == (reference.initial, reference.reactions)
