"""What a user gets who installs the built wheel."""

import os
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]
PROGRAM = """\
import sellthrough as st
from sellthrough import Problem

problem = Problem(periods=[1], stores=[st.Store(id="A", stock=1, arrival_rate=1, shape=1, scale=1)])
reveal_type(st.evaluate(st.solve(problem)).mean)
reveal_type(st.solve(problem).decide(0, [1], [None]).stock)
st.upper_bound("a problem")
st.Probelm
"""


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = ["-m", "build", "--wheel", "--no-isolation", "--outdir", folder, CHECKOUT]
    subprocess.run([sys.executable, *build], check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        yield archive


def test_the_wheel_holds_every_file_of_the_packages(wheel):
    for package in ("sellthrough", "flows", "db", "migrations", "core"):
        files = (path for path in (CHECKOUT / package).rglob("*") if path.is_file())
        wanted = {
            path.relative_to(CHECKOUT).as_posix()
            for path in files
            if "__pycache__" not in path.parts
        }
        assert wanted <= set(wheel.namelist())


def test_a_users_mypy_sees_the_public_names_types(wheel, tmp_path):
    """In an environment of its own, which borrows our dependencies but not the checkout."""
    venv.create(environment := tmp_path / "environment")
    packages = next(environment.glob("lib/python*/site-packages"))
    wheel.extractall(packages)
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    (tmp_path / "program.py").write_text(PROGRAM)
    check = ["-m", "mypy", "--strict", "--python-executable", environment / "bin" / "python"]
    said = subprocess.run(
        [sys.executable, *check, "program.py"],
        cwd=tmp_path,
        env={name: value for name, value in os.environ.items() if name != "PYTHONPATH"},
        capture_output=True,
        text=True,
    ).stdout.replace("builtins.", "")
    assert 'program.py:5: note: Revealed type is "float"' in said, said
    assert 'program.py:6: note: Revealed type is "list[int]"' in said
    assert 'program.py:7: error: Argument 1 to "upper_bound" has incompatible type "str"' in said
    assert 'program.py:8: error: Module has no attribute "Probelm"' in said
    assert "Found 2 errors" in said
