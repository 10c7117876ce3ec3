"""What outside programs rely on. surface.txt may gain names and options, but never lose one."""

import ast
import graphlib
import inspect
import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
import typer

import fastfair as ff
from fastfair._cli import app
from fastfair._ranker import RankOptions

HERE = Path(__file__).parent
CONSTRUCTED = ff.Catalogue, ff.Pacer, ff.Ranker  # the classes that users call
LAYERS = """
_cli _read_rules _files _precompile _audit pyterrier _frames instances _matrix _lottery _pacer
_ranker _exposure _engine _errors _model _results _limits _wording _kernels
"""


def describe(name, value):
    if inspect.isfunction(value):
        signature = inspect.signature(value)
        bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        yield f"{name}{inspect.Signature(bare)}"
    elif inspect.ismodule(value):
        for each in value.__all__:
            yield from describe(f"{name}.{each}", getattr(value, each))
    else:
        yield f"{name} = {int(value)}" if isinstance(value, ff.Status) else name
    if inspect.isclass(value):
        for each in {**inspect.get_annotations(value), **vars(value)}:
            if not each.startswith("_") or (each == "__init__" and value in CONSTRUCTED):
                yield from describe(f"{name}.{each}", getattr(value, each, None))


def surface():
    yield from describe("ff", ff)
    yield from (f"option {name}" for name in RankOptions.__annotations__)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"fastfair {name} {flag}" for each in command.params for flag in each.opts)


def test_the_public_surface_is_pinned():
    assert sorted(surface()) == (HERE / "surface.txt").read_text().splitlines()
    public = {name for name in dir(ff) if not name.startswith("_")}
    assert public - {"pyterrier"} == set(ff.__all__)  # that module shows once it is imported


def test_imports_point_one_way():
    root, layers = Path(ff.__file__).parent, LAYERS.split()
    for source in root.rglob("*.py"):
        parts = source.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(source.read_text())) if parts[0] in layers else ():
            if isinstance(node, ast.ImportFrom) and node.level == len(parts) and node.module:
                assert layers.index(node.module.split(".")[0]) > layers.index(parts[0]), source


def imported_files(source):
    """Wherever in a file its imports stand. A package counts only if a name comes from it."""
    for node in ast.walk(ast.parse(source.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = source.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                paths = base / f"{alias.name}.py", base / alias.name / "__init__.py"
                paths += base.with_suffix(".py"), base / "__init__.py"
                yield next(path for path in paths if path.exists())


def find_circle(root):
    files = root.rglob("*.py")
    try:
        graphlib.TopologicalSorter({each: set(imported_files(each)) for each in files}).prepare()
    except graphlib.CycleError as error:
        return [str(path.relative_to(root)) for path in error.args[1]]


def test_no_files_import_each_other_in_a_circle(tmp_path):
    assert find_circle(Path(ff.__file__).parent) is None
    (tmp_path / "a.py").write_text("from . import b")
    (tmp_path / "b.py").write_text("def hidden():\n    from .a import b")
    assert set(find_circle(tmp_path)) == {"a.py", "b.py"}


def things_to_store():
    groups = {"sex": ["m", "m", "f", None], "tags": [["a", "b"], ["a"], [], ["b"]]}
    rules = [
        ff.at_least("sex", "f", share=2 / 3, top=[3]),
        ff.at_most("tags", count=1),
        ff.proportional("sex", tolerance=0.5),
        ff.proportional("sex", {"m": 0.5}),
        ff.fa_ir("sex", "f", share=0.5, adjust=False),
        ff.bounds("tags", "a", upper=[1, 1, np.inf]),
    ]
    ranker = ff.Ranker(groups, rules, 3, metric=[3, 2, 1], on_infeasible="relax")
    return {
        "rules": rules,
        "ranker": ranker,
        "ranking": ranker.rank([4, 3, 2, 1]),
        "rankings": ranker.rank_batch([[4, 3, 2, 1]]),
        "audits": ff.audit([[0, 1, 2]], groups, rules, scores=[[4, 3, 2, 1]]),
        "error": ff.InfeasibleError("q", 3, (rules[0],), "why"),
    }


@pytest.mark.parametrize(
    "path", sorted((HERE / "stored").glob("format-*.pickle")), ids=lambda path: path.name
)
def test_what_a_release_stored_opens_whole(path):
    stored, fresh = pickle.loads(path.read_bytes()), things_to_store()
    assert stored["rules"] == fresh["rules"]
    assert stored["ranker"].rank([4, 3, 2, 1]) == stored["ranking"] == fresh["ranking"]
    assert stored["rankings"][0] == fresh["ranking"]
    assert stored["audits"][0].violations == fresh["audits"][0].violations != ()
    assert stored["audits"][0].ndkl == pytest.approx(fresh["audits"][0].ndkl)
    stats = fresh["ranking"].stats if path.stem > "format-2" else None
    assert type(stored["ranking"].stats) is type(stored["rankings"][0].stats) is type(stats)
    assert str(stored["error"]) == str(fresh["error"])


def test_a_pickle_names_nothing_private():
    words = {str(word) for _, word, _ in pickletools.genops(pickle.dumps(things_to_store()))}
    assert {word for word in words if word.startswith("fastfair")} == {"fastfair"}
