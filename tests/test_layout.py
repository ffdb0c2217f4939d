from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import sbmlbound

MOST_FILES = 15


def test_no_modules_import_each_other_in_a_circle():
    graph = pytest.importorskip("grimp").build_graph("sbmlbound", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # which raises CycleError, and names the circle
    assert order.index("sbmlbound.kernel.errors") < order.index("sbmlbound.api.questions")


def test_no_folder_is_crowded():
    folders = [path.parent for path in Path(sbmlbound.__file__).parent.rglob("__init__.py")]
    assert not [folder for folder in folders if len(list(folder.glob("[!_]*.py"))) > MOST_FILES]
