"""Which ledger a connection finds, and what a migration does to grants and publications."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from firstk import Allocator, InputError, LedgerError, Policy, Pools, audit, open_ledger
from tests.support.postgres import failure, sql
from tests.support.released import VERSIONS, restore

LEDGERS = "SELECT schemaname FROM pg_tables WHERE tablename = 'firstk_format' ORDER BY 1"
_roles = itertools.count()


@pytest.fixture
def url(postgres):
    return postgres.new_database()


def new_role(url):
    """Its name, and the URL by which it connects."""
    sql(url, f"CREATE ROLE {(name := f'app{next(_roles)}')} LOGIN")
    return name, url.replace("postgres@", f"{name}@")


def with_path(url, path):
    return f"{url}?options=-csearch_path%3D{path}"


def sells(url):
    with Allocator(Policy(1, 0), url) as allocator:
        return allocator.offer(f"guest-{next(_roles)}", 1).accepted


def test_a_new_schema_before_the_ledger_on_the_path_makes_no_second_one(url):
    assert sells(url)
    sql(url, "CREATE SCHEMA AUTHORIZATION postgres; CREATE SCHEMA other")
    assert not sells(url) and not sells(with_path(url, "other,public"))
    assert sql(url, LEDGERS) == [("public",)]


def test_a_ledger_beside_one_that_the_path_misses_must_be_asked_for(url, caplog):
    name, as_app = new_role(url)
    sql(url, f"CREATE SCHEMA AUTHORIZATION {name}")
    assert sells(as_app)
    for create in (True, False):
        with pytest.raises(InputError, match=f"has one in schema '{name}'.*search_path"):
            open_ledger(url, create=create)
    assert sells(with_path(url, "public")) and not sells(url) and not caplog.messages
    assert not sells(as_app) and "several_ledgers" in caplog.text


def test_two_roles_that_start_at_once_make_one_ledger(url):
    roles, together = [new_role(url) for _ in range(3)], threading.Barrier(3)
    sql(url, ";".join(f"CREATE SCHEMA AUTHORIZATION {name}" for name, _ in roles))

    def start(role):
        together.wait()
        try:
            return sells(role[1])
        except InputError:
            return False

    with ThreadPoolExecutor(3) as threads:
        assert sum(threads.map(start, roles)) == len(sql(url, LEDGERS)) == 1


@pytest.mark.parametrize("version", [None, *VERSIONS])
def test_every_table_can_be_published(url, version):
    if version:
        restore(url, version)
    sql(url, "CREATE PUBLICATION everything FOR ALL TABLES")
    assert sells(url)
    keyless = "SELECT relname FROM pg_class WHERE relname LIKE 'firstk%' AND relkind = 'r' AND "
    assert sql(url, f"{keyless} pg_get_replica_identity_index(oid) IS NULL") == []


@pytest.mark.parametrize("version", VERSIONS)
def test_a_migration_hands_the_grants_on_and_no_others(url, version):
    (app, as_app), (analyst, as_analyst) = new_role(restore(url, version)), new_role(url)
    sql(url, f"GRANT ALL ON firstk_format, firstk_pools, firstk_records, firstk_holds, firstk_pools_key_seq TO {app}")
    sql(url, f"GRANT SELECT ON firstk_records TO {analyst}")
    with pytest.raises(LedgerError, match="`firstk migrate` as the role 'postgres'"):
        open_ledger(as_app)
    open_ledger(url).close()
    with Pools(as_app) as pools:
        pools.ledger.check()
        assert pools.open("new", Policy(1, 0)).offer("a", 1).accepted and pools.feed(past_gaps=True)
        assert pools.ledger.documents("none") == {}
        sql(url, f"REVOKE INSERT, UPDATE ON firstk_documents FROM {app}; REVOKE ALL ON firstk_pools_key_seq FROM {app}")
        assert str(failure(pools.ledger.check)).endswith(
            "granted INSERT, UPDATE ON firstk_documents; USAGE ON SEQUENCE public.firstk_pools_key_seq"
        )
    assert sql(as_analyst, "SELECT has_table_privilege('firstk_documents', 'SELECT')") == [(False,)]  # it has seeds


@pytest.mark.parametrize("version", VERSIONS)
def test_a_role_that_may_only_read_does_so_and_is_told_why_the_feed_stops(url, version):
    name, as_reader = new_role(restore(url, version))
    sql(url, f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {name}")
    with open_ledger(as_reader, read_only=True) as ledger:
        pools, cursor = Pools(ledger), 0
        assert len(pools.statuses()) == len([each for each in audit(ledger) if each.ok]) > 5
        with pytest.raises(
            LedgerError, match=("format 1 keeps no cursors", "lacks INSERT on firstk_feed")[version - 1]
        ):
            while records := pools.feed(cursor, past_gaps=True):
                cursor = records[-1]["cursor"]
        assert "`firstk migrate` as the role" in str(failure(ledger.check_migration))


def test_the_owner_keeps_the_tables_that_another_role_migrates(url):
    name, as_owner = new_role(url)
    sql(url, f"GRANT CREATE ON SCHEMA public TO {name}")
    restore(as_owner, 1)
    open_ledger(url).close()
    assert sql(url, "SELECT DISTINCT tableowner FROM pg_tables WHERE tablename LIKE 'firstk%'") == [(name,)]
    assert sells(as_owner)
