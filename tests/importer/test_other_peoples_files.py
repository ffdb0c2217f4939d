from sbml_text import channels

from sbmlbound.api.model import load
from sbmlbound.kernel.errors import ModelError


def test_every_real_model_loads_as_counts_with_no_split(shared):
    for path in sorted((shared / "models" / "real").glob("*.xml")):
        model = load(path)
        assert model.scale == 1, path
        assert len(model.network.reactions) == path.read_text(encoding="utf-8").count("<reaction "), path


def test_both_levels_of_the_stochastic_test_suite_give_one_network(shared):
    scheduled = []
    for path in sorted((shared / "models" / "dsmts").glob("*-l3v1.xml")):
        new, old = load(path), load(str(path).replace("l3v1", "l2v4"))
        scheduled += [path.name[:5]] * (new.network.schedule is not None and old.network.schedule is not None)
        state = dict.fromkeys(new.network.ids, 7)
        assert (new.network.initial, channels(new, **state)) == (old.network.initial, channels(old, **state)), path
    assert scheduled == [f"000{case}" for case in (28, 29, 32, 33)]


def test_antimony_and_sbml_give_one_network(shared):
    def reading(path):
        try:
            return load(path).network
        except ModelError:
            return None

    paths = sorted((shared / "models" / "reference").glob("*.ant"))
    readings = [reading(path) for path in paths]
    assert readings == [reading(path.with_suffix(".xml")) for path in paths]
    assert sum(each is not None for each in readings) >= 10
