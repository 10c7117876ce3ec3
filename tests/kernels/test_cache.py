import os
import pkgutil
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numba
import pytest

import fastfair as ff
from fastfair._kernels.runtime import cache, cache_key, linking
from tests.other_user import python_as_nobody

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled"),
]
posix = pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")


def double(number):
    return 2 * number


def loads(argument=21):
    """Run a kernel as a new process would, and say whether its code came from disk."""
    dispatcher = linking.compile_lazily(double, (), inner=False, _nrt=False)
    cache.keep_on_disk(dispatcher, "double")
    assert dispatcher(argument) == 2 * argument
    return bool(dispatcher.stats.cache_hits)


@pytest.fixture
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path / "fastfair"


def test_code_is_kept_by_kernel_and_signature(root):
    assert (cache.folder().parent, cache.has_code("double"), root.exists()) == (root, False, False)
    assert [loads(), loads(), loads(0.25), loads(0.25), loads()] == [False, True, False, True, True]
    assert (cache.has_code("double"), cache.has_code("doub")) == (True, False)


@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda it: it[:-100], lambda it: it[:999] + bytes([it[999] ^ 1]) + it[1000:]],
)
def test_a_damaged_file_is_replaced(root, damage):
    loads()
    (file,) = root.glob("*/double.*")
    file.write_bytes(damage(file.read_bytes()))
    assert [loads(), loads()] == [False, True]


def test_a_file_under_the_name_of_another_is_not_loaded(root):
    loads(), loads(0.25)
    shutil.copy(*root.glob("*/double.*"))
    assert not (loads() and loads(0.25))


@posix
@pytest.mark.parametrize("pattern", ["fastfair", "fastfair/*", "fastfair/*/double.*"])
@pytest.mark.parametrize("opening", ["group", "others", "owner"])
def test_nothing_is_loaded_that_a_stranger_could_write(root, pattern, opening):
    loads()
    (path,) = root.parent.glob(pattern)
    if opening != "owner":
        path.chmod(path.stat().st_mode | (0o020 if opening == "group" else 0o002))
    elif os.geteuid() == 0:
        os.chown(path, 54321, -1)
    else:
        pytest.skip("only root can give a file away")
    assert (cache.has_code("double"), loads()) == (False, False)


@posix
def test_a_loose_umask_leaves_the_cache_usable(root):
    umask = os.umask(0)
    try:
        assert [loads(), loads()] == [False, True]
    finally:
        os.umask(umask)


def test_kernels_run_with_nowhere_to_keep_them(root):
    root.write_text("not a folder")
    assert (cache.folder(), loads(), loads()) == (None, False, False)


def test_the_environment_is_tried_before_the_users_folder(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    for variable in "XDG_CACHE_HOME", "LOCALAPPDATA":
        monkeypatch.setenv(variable, str(tmp_path / "user"))
    monkeypatch.setattr(sys, "prefix", str(tmp_path))
    assert cache.folder().parent == tmp_path / "var/cache/fastfair"
    (tmp_path / "var").write_text("not a folder")
    assert cache.folder().parent == tmp_path / "user/fastfair"
    assert [loads(), loads()] == [False, True]


def test_a_build_is_deleted_once_no_install_uses_it(root, monkeypatch):
    def builds_after(install, build):
        monkeypatch.setattr(sys, "prefix", install)
        monkeypatch.setattr(cache_key, "build", lambda: build * 16)
        loads()
        return "".join(sorted(path.name[0] for path in root.iterdir()))

    (root / "notes").mkdir(parents=True)
    root.chmod(0o755)
    assert builds_after("one", "a") == builds_after("two", "a") == "an"
    assert builds_after("one", "b") == "abn"
    assert builds_after("two", "c") == "bcn"
    for claim in root.glob("b*/used-by-*"):
        os.utime(claim, (0, 0))
    assert builds_after("two", "d") == "dn"


def test_old_code_is_not_saved_after_an_upgrade(root, monkeypatch):
    monkeypatch.setattr(cache_key, "read_sources", lambda: "upgraded")
    assert [loads(), loads()] == [False, False]


def test_the_target_holds_the_host_unless_built_for_any(monkeypatch):
    def targets(**settings):
        for name in "CPU_NAME", "CPU_FEATURES", "BOUNDSCHECK":
            monkeypatch.delenv(f"NUMBA_{name}", raising=False)
        for name, value in settings.items():
            monkeypatch.setenv(f"NUMBA_{name}", value)
        found = set()
        for host in "one", "another":
            monkeypatch.setattr(cache_key, "_host_cpu", lambda host=host: [host])
            found.add(cache_key.target.__wrapped__())
        return found

    tied = targets(), targets(BOUNDSCHECK="1"), targets(CPU_NAME="x86-64-v3")
    portable = targets(CPU_NAME="generic"), targets(CPU_NAME="x86-64-v3", CPU_FEATURES="")
    assert [len(found) for found in (*tied, *portable)] == [2, 2, 2, 1, 1]
    assert len(set().union(*tied, *portable)) == 8


# An entry kernel and its callee, in two files of a copy of the package.
PROBE = """
from .containers.factor import factor
from .runtime import cache, linking

factor = linking.compile_lazily(factor, (), inner=True, _nrt=False)

def scale(number):
    return factor() * number

def report():
    compiled = linking.compile_lazily(scale, (), inner=False, _nrt=False)
    cache.keep_on_disk(compiled, "scale")
    print(cache.has_code("scale"), compiled(7), len(compiled.stats.cache_hits))
"""
REPORT = "from fastfair._kernels.probe import report; report()"


def install(folder, factor=2):
    package = folder / "fastfair"
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(ff.__file__).parent, package, ignore=ignore, dirs_exist_ok=True)
    (package / "_kernels/probe.py").write_text(PROBE)
    (package / "_kernels/containers/factor.py").write_text(f"def factor(): return {factor}")
    return package


def run(program, source, folder):
    environment = os.environ | {"PYTHONPATH": str(source), "NUMBA_CACHE_DIR": str(folder)}
    command = sys.executable, "-P", "-B", "-c", program
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.stderr == ""
    return done.stdout.strip()


def test_a_zip_shares_the_code_of_equal_sources_only(tmp_path):
    def zipped(factor):
        with zipfile.ZipFile(tmp_path / "package.zip", "w") as archive:
            for file in install(tmp_path / "site", factor).rglob("*.py"):
                archive.write(file, file.relative_to(tmp_path / "site"))
        return archive.filename

    leftover = install(tmp_path / "site") / "_kernels/__pycache__/batch.rank_queries.py311.nbi"
    leftover.parent.mkdir()
    leftover.touch()
    files = set((tmp_path / "site").rglob("*"))
    assert run(REPORT, tmp_path / "site", tmp_path) == "False 14 0"
    assert set((tmp_path / "site").rglob("*")) == files - {leftover}
    assert run(REPORT, zipped(2), tmp_path) == "True 14 1"
    milp = "import fastfair as ff; print(ff.rank([3, 2, 1], [0, 0, 1], ff.at_most(count=1), 2, "
    printed = run(f"{REPORT}; {milp} method='milp').order)", zipped(3), tmp_path)
    assert printed == "False 21 0\n[0 2]"


@posix
def test_a_cache_serves_a_user_who_cannot_write_to_it():
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        install(Path(folder, "site"))
        settings = {key: it for key, it in os.environ.items() if key.startswith("NUMBA_")}
        settings |= {"PYTHONPATH": f"{folder}/site", "NUMBA_CACHE_DIR": folder}
        as_nobody = python_as_nobody("-c", REPORT, **settings)
        if as_nobody is None:
            pytest.skip("needs root, and a Python that other users may run")
        assert run(REPORT, f"{folder}/site", folder) == "False 14 0"
        done = as_nobody()
        assert (done.stdout, done.stderr) == ("True 14 1\n", "")


@pytest.mark.parametrize("name", linking._PRIVATE_NAMES)
def test_each_private_name_of_numba_is_checked(name, monkeypatch):
    path, _, attribute = name.replace(":", ".").rpartition(".")
    holder = pkgutil.resolve_name(f"numba.core.{path}")
    for owner in getattr(holder, "__mro__", [holder]):
        if attribute in vars(owner):
            monkeypatch.delattr(owner, attribute)
    assert not linking.can_compile_quickly.__wrapped__()


def test_kernels_compile_without_numbas_private_names(tmp_path):
    install(tmp_path)
    program = f"""
from numba.core import codegen, compiler
del compiler.CompileResult._reduce, codegen.JITCodeLibrary
from fastfair._kernels.runtime.linking import can_compile_quickly
print(can_compile_quickly())
{REPORT}
"""
    assert run(program, tmp_path, tmp_path) == "False\nFalse 14 0"
