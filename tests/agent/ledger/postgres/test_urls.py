import logging
import traceback
from pathlib import Path
from urllib.parse import quote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firstk import FirstkError, InputError, open_ledger
from firstk.ledger.postgres.urls import location_of, read_url
from firstk.replay import read_log
from tests.support.commands import firstk
from tests.support.servers import free_port

MARKS = "@/:?#&=%,[] \\'\"\n\0é\udc80"


def chain(error):
    """All that any handler could print, also what `raise from None` only hides."""
    if error is None:
        return ""
    return "".join(traceback.format_exception_only(error)) + repr(error) + chain(error.__cause__ or error.__context__)


@settings(max_examples=400)
@given(st.lists(st.sampled_from([*MARKS, "zq", "zq", "77", "%ff"]), min_size=1, max_size=6).map("".join))
def test_no_part_of_a_password_is_taken_for_an_address(password):
    try:
        read = read_url(f"postgresql://me:{password}@127.0.0.1:5432/db")
    except InputError as error:
        assert "zq" not in chain(error) and "77" not in chain(error)
    else:
        assert (location_of(read), read["user"]) == ("postgresql://127.0.0.1:5432/db", "me")


@pytest.mark.parametrize("form", ["me:{}@{}/db", "{1}/db?password={0}", "{1}/db?user=me@corp&password={0}"])
def test_an_escaped_password_may_hold_anything(form):
    read = read_url("postgres://" + form.format(quote(MARKS[:-3], safe=""), "127.0.0.1:5432"))
    assert (read["password"], location_of(read)) == (MARKS[:-3], "postgresql://127.0.0.1:5432/db")


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://me:zq@{}/db",
        "postgresql://me:zq/zq@{}/db",
        "postgresql://me:zq@{}/db?bad",
        "postgresql://me:zq/db",
        "postgresql://{}/db?password=zq",
        "postgresql://{}/db?password=zq&zq",
        "postgresql://{}?password=zq@zq",
        "postgresql+psycopg2://me:zq@{}/db",
        "POSTGRESQL://me:zq@{}/db",
        " postgres://me:zq@{}/db",
        "DATABASE_URL=postgres://me:zq@{}/db",
        "jdbc:postgresql://{}/db?password=zq",
        "dbname=hotel password=zq",
    ],
)
def test_no_error_or_log_line_shows_the_password(form, caplog, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.DEBUG)
    url = form.format(f"127.0.0.1:{free_port()}")
    for use in (open_ledger, read_log, lambda url: read_log([url, url])):
        for location in (url, Path(url)):
            with pytest.raises(FirstkError) as caught:
                use(location)
            assert "zq" not in chain(caught.value) + caplog.text
    assert not list(tmp_path.iterdir())


def test_the_command_line_hides_it_too(policy_file):
    url = f"postgresql://me:zq/zq@127.0.0.1:{free_port()}/db"
    for command in (["run", "--policy", policy_file, "--ledger", url], ["replay", url, "--policy", policy_file]):
        said = firstk(*command, code=2).stderr
        assert "%2F" in said and "zq" not in said


def test_connection_settings_are_not_taken_for_a_file_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="postgresql://"):
        open_ledger("dbname=hotel user=me")
    assert not list(tmp_path.iterdir())
