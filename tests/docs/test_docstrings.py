import doctest
import importlib
import pkgutil

import pytest

import migstats as ms

MODULES = [
    importlib.import_module(module.name)
    for module in pkgutil.walk_packages(ms.__path__, "migstats.")
    if not module.name.endswith("__main__") and ".data." not in module.name
]
EXAMPLES = [
    test for module in MODULES for test in doctest.DocTestFinder().find(module) if test.examples
]


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda example: example.name)
def test_the_example_gives_what_it_shows(example, tmp_path, monkeypatch):
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("Agg")
    # An example imports what it needs, as a user must.
    example.globs = {}
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert not runner.run(example).failed
    pyplot.close("all")
