import doctest
import importlib
import json
import pkgutil
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import pytest

import firstk

ROOT = Path(__file__).parents[2]
FOLDERS = {"agent": "firstk", "adapters": "firstk/adapters", "replay": "firstk/replay", "cli": "firstk/cli"}
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PIP = ["-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def checkout(tmp_path):
    for name in FOLDERS:
        shutil.copytree(ROOT / name, tmp_path / "src" / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path / "src")
    return tmp_path / "src"


def install_and_demo(folder, requirement):
    """In a new environment, which borrows the dependencies of this one and not its link to the checkout."""
    run(sys.executable, "-m", "venv", "--without-pip", folder / "env")
    python, (site,) = folder / "env/bin/python", (folder / "env").glob("lib/*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    run(python, *PIP, "install", "--ignore-installed", *OFFLINE, requirement)
    assert run(python, "-c", "import firstk; print(firstk.__file__)", cwd=folder).startswith(str(site))
    assert "GENERATED" in run(folder / "env/bin/firstk", "demo", "--out", "out", cwd=folder)
    assert "<svg" in (folder / "out/report.html").read_text()


def test_the_wheel_has_every_file_and_runs(tmp_path, checkout):
    run(sys.executable, *PIP, "wheel", *OFFLINE, "-w", tmp_path, checkout)
    (wheel,) = tmp_path.glob("*.whl")
    sources = {
        f"{package}/{path.relative_to(checkout / folder)}"
        for folder, package in FOLDERS.items()
        for path in (checkout / folder).rglob("*.*")
    }
    assert {name for name in zipfile.ZipFile(wheel).namelist() if "dist-info" not in name} == sources
    install_and_demo(tmp_path, wheel)


@pytest.mark.skipif(shutil.which("git") is None, reason="needs git")
def test_it_installs_from_a_git_url(tmp_path, checkout):
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], [*identity, "commit", "-m", "test"]):
        run("git", *command, cwd=checkout)
    install_and_demo(tmp_path, f"git+{checkout.as_uri()}")


@pytest.mark.parametrize("kind", ["static", "adaptive"])
def test_deciding_imports_nothing_heavy(tmp_path, kind):
    script = (
        "import sys, firstk, firstk.adapters;"
        "firstk.Allocator(firstk.Policy.load(sys.argv[1]), sys.argv[2]).offer('a', 1, 0); print(*sys.modules)"
    )
    loaded = run(
        sys.executable, "-c", script, Path(__file__).with_name("formats") / f"{kind}-v1.json", tmp_path / "l.db"
    )
    assert not {"numpy", "scipy", "polars", "matplotlib", "rich", "typer", "aiomqtt"} & set(loaded.split())


def test_docstring_examples_run():
    results = [
        doctest.testmod(importlib.import_module(each.name))
        for each in pkgutil.walk_packages(firstk.__path__, "firstk.")
    ]
    assert sum(each.attempted for each in results) > 5 and not any(each.failed for each in results)
    assert all(getattr(firstk, name) for name in firstk.__all__)


def test_every_name_that_a_release_offered_imports_under_its_path():
    offered = json.loads(Path(__file__).with_name("offered.json").read_text())
    assert len(offered) > 10
    for module, names in offered.items():
        assert [name for name in names if not hasattr(importlib.import_module(module), name)] == [], module


def test_time_zones_need_no_database_of_the_system(monkeypatch):
    monkeypatch.setenv("PYTHONTZPATH", "")
    assert "tzdata" in [re.split("[<>=]", each)[0] for each in PROJECT["dependencies"] if ";" not in each]
    run(sys.executable, "-c", "import firstk; firstk.Policy(1, 0, timezone='Europe/Lisbon')")


@pytest.mark.parametrize("group", [[], ["calendar"], ["pool"]])
def test_help_cuts_off_no_sentence(group):
    listed = run(sys.executable, "-m", "firstk.cli", *group, "--help").split("\n", 1)[1]
    assert "..." not in listed and ("Take bookings:" in listed) == (not group)


def test_replaying_loads_none_of_scipys_slow_parts():
    loaded = run(sys.executable, "-c", "import sys, firstk.cli, firstk.replay; print(*sys.modules)").split()
    assert not {"scipy.special", "scipy.optimize", "scipy.stats", "scipy.sparse", "matplotlib"} & set(loaded)
