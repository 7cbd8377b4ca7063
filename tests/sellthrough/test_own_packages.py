"""A user's own `core`, `db`, `flows` and `migrations` live beside ours."""

import os
import subprocess
import sys

import pytest

# One unit in one store, which the paper values at 247.34.
SOLVE = """
import sellthrough as st
store = dict(id="A", stock=1, arrival_rate=200, shape=1.5, scale=100)
problem = st.Problem(periods=[1], stores=[store])
policy = st.solve(problem, "periodic")
assert round(st.evaluate(policy).mean, 2) == 247.34
"""
THEIRS = """
import core.model.problem, core.only_theirs, db, flows, migrations
from core.errors import OWNER
modules = core, core.model.problem, core.only_theirs, db, flows, migrations
assert {OWNER, *(module.OWNER for module in modules)} == {"theirs"}
"""


@pytest.fixture
def project(tmp_path):
    """A user's project. Some of its modules have the same names as ours."""
    packages = [f"{name}/__init__" for name in ("core", "core/model", "db", "flows", "migrations")]
    for module in (*packages, "core/errors", "core/model/problem", "core/only_theirs", "db/engine"):
        file = tmp_path / "project" / f"{module}.py"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("OWNER = 'theirs'")
    return tmp_path / "project"


def python(*arguments, cwd, **variables):
    command, env = [sys.executable, *arguments], os.environ | variables
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "program",
    [
        THEIRS + SOLVE + THEIRS,
        SOLVE + THEIRS + SOLVE,
        "import sellthrough.api, sellthrough.demo, sellthrough.stated_problem" + THEIRS + SOLVE,
    ],
    ids=["theirs first", "ours first", "our submodules first"],
)
def test_each_gets_its_own_packages(project, program):
    python("-c", program, cwd=project)


def test_their_folder_may_join_the_path_after_we_are_loaded(project):
    python("-c", SOLVE + "import sys; sys.path.insert(0, 'project')" + THEIRS, cwd=project.parent)


def test_an_import_inside_one_of_our_functions_finds_our_core(project):
    lazy = """
import sys
ours = sys.modules[st.solve.__module__]
exec('''def late():
    import core.arrays
    from core.errors import SellthroughError
    return core.arrays, SellthroughError''', vars(ours))
arrays, error = ours.late()
assert error is st.SellthroughError and arrays.Floats
"""
    python("-c", THEIRS + SOLVE + lazy + THEIRS, cwd=project)


def test_pickles_and_compiled_kernels_carry_over_between_projects(project):
    save = "import pickle; pickle.dump(policy, open('policy.pickle', 'wb'))"
    python("-c", SOLVE + save, cwd=project.parent)
    load = """
import pickle
policy = pickle.load(open('../policy.pickle', 'rb'))
import sellthrough as st
assert isinstance(policy.problem, st.Problem) and round(st.evaluate(policy).mean, 2) == 247.34
"""
    said = python("-c", THEIRS + load + SOLVE, cwd=project, NUMBA_DEBUG_CACHE="1")
    assert "data loaded" in said
    assert "data saved" not in said


def test_worker_processes_take_our_objects_and_theirs(project):
    (project / "core" / "jobs.py").write_text(
        "import sellthrough as st\n"
        "def value(problem, policy): return st.evaluate(st.solve(problem, policy))"
    )
    in_a_worker = """
import concurrent.futures, multiprocessing
from core.jobs import value
with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
    assert pool.submit(value, problem, "periodic").result() == st.evaluate(policy)
    assert isinstance(pool.submit(value, problem, "none").exception(), st.SellthroughError)
"""
    python("-c", SOLVE + in_a_worker + THEIRS, cwd=project)


@pytest.mark.parametrize("first", ["import core", "st.Problem"])
def test_our_core_is_loaded_once_when_it_is_asked_for_under_both_names(tmp_path, first):
    program = f"""
import sellthrough as st
{first}
import core.errors, core.model.problem
from core.demand import Demand
from sellthrough._core.demand import Demand as same
assert (core.errors.SellthroughError, same) == (st.SellthroughError, Demand)
assert core.model.problem.Problem is st.Problem
"""
    python("-c", program, cwd=tmp_path)


def test_commands_work_in_their_folder(engine, project):
    assert python("-m", "sellthrough", "export", "runs", cwd=project).startswith("run_id,")


def test_a_commands_subprocesses_get_our_packages_with_theirs_on_pythonpath(project):
    program = """
import subprocess, sys
from sellthrough.own_packages import claim_package_names
claim_package_names()
child = "from db.engine import open_database; from migrations.views import create_view"
exec(child)
subprocess.run([sys.executable, "-c", child], check=True)
"""
    path = os.pathsep.join(filter(None, [str(project), os.environ.get("PYTHONPATH")]))
    python("-c", program, cwd=project.parent, PYTHONPATH=path)
