"""Every shell and Python block of the README and docs runs, in order, after `make demo`."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest

from firstk import Calendar, Pools, audit
from firstk.replay import read_log
from tests.support.commands import firstk
from tests.support.servers import MqttBroker, free_port

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
DATABASE = "postgresql://app@localhost/hotel"


def blocks(page):
    found = re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if not code.startswith("make ")]  # CI itself runs make


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    (folder / "generated-ledger.db").write_text("left by an earlier run")
    return folder, firstk("demo", "--out", folder).stdout


def test_the_demo_opens_with_the_papers_path_and_leaves_a_calendar_in_use(demo):
    folder, said = demo
    assert said.startswith("All bookings here are GENERATED") and "7 of 7 pools pass the audit" in said
    steps = ["From 28 rounds", "decision log", "against the prophet", "a hotel", "Its calendar"]
    assert sorted(steps, key=said.index) == steps
    assert re.search(r"# (From 28 rounds.*); \.\.\.", PAGES[0].read_text())[1] in said
    log = read_log(folder / "generated-stays.csv", round="check_in", until="check_out", time="booked_on", value="total")
    assert not log.skipped and 0 < datetime.now(UTC).timestamp() - log.stamps.max() < 3 * 86_400
    with Pools(folder / "generated-ledger.db") as pools:
        assert sum(night.out for night in Calendar(pools, "main").show(type="standard").nights[:7]) > 30
        assert all(verdict.ok for verdict in audit(pools.ledger))


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_blocks_run(tmp_path, demo, page, request):
    text = page.read_text()
    if "curl " in text and shutil.which("curl") is None:
        pytest.skip("needs curl")
    shutil.copytree(demo[0], tmp_path / "firstk-demo")
    # Python blocks build on one another, so each page has one script of each language.
    scripts = {
        language: "".join(code for each, code in blocks(page) if each == language) for language in ("sh", "python")
    }
    local = {"8000": str(free_port())}
    with contextlib.ExitStack() as stack:
        if "mqtt://" in text:
            local["1883"] = str(stack.enter_context(MqttBroker(tmp_path)).port)
        if DATABASE in text:
            local[DATABASE] = request.getfixturevalue("postgres").new_database()
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        for command, language in ((["bash", "-eo", "pipefail", "-c"], "sh"), ([sys.executable, "-c"], "python")):
            script = re.sub(rf"\b({'|'.join(local)})\b", lambda found: local[found[0]], scripts[language])
            with (tmp_path / "output").open("w") as output:
                options = {"stdout": output, "stderr": output, "env": {**os.environ, "PATH": path, "NO_PROXY": "*"}}
                process = subprocess.Popen([*command, script], cwd=tmp_path, start_new_session=True, **options)
            try:
                assert process.wait(120) == 0, (tmp_path / "output").read_text()
            finally:
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text()
