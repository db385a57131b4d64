"""The command line, as a real process."""

import json
import os
import subprocess
import sys

FIRSTK = [sys.executable, "-m", "firstk.cli"]


def firstk(*arguments, stdin=b"", code=0, env=None, **options):
    """The finished process, with text for its output. It must exit with `code`, and without a traceback."""
    done = subprocess.run(
        [*FIRSTK, *map(str, arguments)], input=stdin, capture_output=True, env={**os.environ, **(env or {})}, **options
    )
    done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
    assert done.returncode == code and "Traceback" not in done.stderr, done.stderr
    return done


def firstk_json(*arguments, **options):
    return json.loads(firstk(*arguments, "--json", **options).stdout)


def to_lines(objects):
    return b"".join(json.dumps(each).encode() + b"\n" for each in objects)


def from_lines(text):
    return [json.loads(line) for line in text.splitlines()]
