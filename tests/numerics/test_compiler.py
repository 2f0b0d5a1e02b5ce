"""The cache of compiled code is used, is never stale, and is not needed."""

import shutil

import pytest
from helpers import ROOT, run_python

pytestmark = pytest.mark.slow

PROGRAM = "import toy.model.caller as c; print(c.answer(), sum(c.answer.stats.cache_hits.values()))"


@pytest.fixture
def toy(tmp_path):
    """A model of two files, built by the real compiler module."""
    folder = tmp_path / "toy" / "model"
    folder.mkdir(parents=True)
    shutil.copy(ROOT / "lsched_gym/numerics/compiler.py", folder)
    (folder / "callee.py").write_text(
        "from .compiler import numba_formula\n@numba_formula\ndef value():\n    return 1\n"
    )
    (folder / "caller.py").write_text(
        "from .compiler import numba_kernel\nfrom .callee import value\n"
        "@numba_kernel\ndef answer():\n    return value()\n"
    )
    return folder


def test_an_edit_to_a_callee_in_another_file_is_noticed(toy):
    assert [run_python("-c", PROGRAM, cwd=toy.parents[1]) for _ in range(2)] == ["1 0", "1 1"]
    callee = toy / "callee.py"
    callee.write_text(callee.read_text().replace("return 1", "return 22"))
    assert run_python("-c", PROGRAM, cwd=toy.parents[1]) == "22 0"


def test_it_runs_where_no_cache_can_be_written(toy):
    # A file where each folder should be stops even root, whom permissions do not.
    blocked = toy / "__pycache__"
    blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert [run_python("-c", PROGRAM, cwd=toy.parents[1], **homes) for _ in range(2)] == ["1 0"] * 2


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again(toy, suffix):
    run_python("-c", PROGRAM, cwd=toy.parents[1])
    (path,) = toy.glob(f"__pycache__/*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    assert [run_python("-c", PROGRAM, cwd=toy.parents[1]) for _ in range(2)] == ["1 0", "1 1"]


def test_the_model_runs_uncompiled_for_debugging():
    program = """import gymnasium as gym, lsched_gym
env = gym.make("LambertSched-v0", scenario="deadlines", start="empty")
env.reset(seed=0), env.action_space.seed(0)
print(sum(env.step(env.action_space.sample())[1] for _ in range(20)))"""
    plain, compiled = (
        float(run_python("-c", program, NUMBA_DISABLE_JIT=each).split()[-1]) for each in "10"
    )
    assert plain == pytest.approx(compiled)


@pytest.mark.parametrize(
    "name", ["get_call_template", '"_nrt"', "compiled._cache", "load_overload"]
)
def test_it_compiles_and_caches_when_a_private_part_of_numba_is_missing(toy, name):
    compiler = toy / "compiler.py"
    assert name in compiler.read_text()
    missing = name.replace("_", "_gone_", 1)
    compiler.write_text(compiler.read_text().replace(name, missing))
    assert [run_python("-c", PROGRAM, cwd=toy.parents[1]) for _ in range(2)] == ["1 0", "1 1"]
