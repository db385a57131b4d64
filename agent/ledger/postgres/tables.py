"""Finding a ledger's tables in a PostgreSQL database, and making or migrating them."""

from __future__ import annotations

import time
from collections.abc import Callable

from psycopg import sql

from firstk.core.export import FORMAT_VERSION
from firstk.errors import InputError
from firstk.ledger import schema
from firstk.ledger.postgres.connections import OwnSession
from firstk.ledger.postgres.statements import DIALECT

_LOCK_SPACE = 0x6669726B  # "firk"
_POLL_SECONDS = 0.05

_HOME = b"SELECT current_schema()::text, current_setting('server_encoding')"
_EXISTS = "SELECT 1 FROM pg_tables WHERE schemaname = {home} AND tablename = 'firstk_format'"
# Any write that follows makes this one durable, so it need not wait for a standby to take in all of it.
_UNHURRIED = b"""
SELECT set_config(name, CASE name WHEN 'synchronous_commit' THEN 'local' ELSE '0' END, true) FROM pg_settings
WHERE name IN ('synchronous_commit', 'client_connection_check_interval')
"""

_FROM_FORMAT_1 = (
    "LOCK TABLE {pools}, {records}, {holds}",  # in the order that a process of format 1 reads them
    "ALTER TABLE {records} ADD COLUMN quantity {int} NOT NULL DEFAULT 1, ADD COLUMN calendar {text}, "
    "DROP CONSTRAINT IF EXISTS firstk_records_pool_id_kind_key",
    "ALTER TABLE {records} ALTER COLUMN quantity DROP DEFAULT",
    *schema.ADDED_BY_FORMAT_2,
    f"UPDATE {{format}} SET version = {FORMAT_VERSION}",
)
_NEW = (*schema.NEW, f"CREATE TABLE {{format}} AS SELECT {FORMAT_VERSION} AS version")

# One statement, so that the server never waits for this process while it has the tables locked.
_UPGRADE = f"""
BEGIN
    IF NOT pg_try_advisory_xact_lock({_LOCK_SPACE}, (SELECT oid::int4 FROM pg_namespace WHERE nspname = {{home}})) THEN
        RETURN;
    ELSIF NOT EXISTS ({_EXISTS}) THEN {";".join(_NEW)};
    ELSIF (SELECT version FROM {{format}}) = 1 THEN {";".join(_FROM_FORMAT_1)};
    ELSE RETURN;
    END IF;
    ALTER TABLE {{format}} ADD COLUMN ledger TEXT NOT NULL DEFAULT gen_random_uuid()::text;
END
"""


class Tables:
    """Those in the first schema of the session's search path."""

    def __init__(self, session: OwnSession, location: str) -> None:
        self._session = session
        ((home, encoding),) = session.fetch(_HOME)
        if encoding not in ("UTF8", "SQL_ASCII"):  # the second stores any bytes
            raise InputError(f"{location}: a {encoding} database cannot store every id. Use one in UTF8.")
        if home is None:
            raise InputError(f"{location}: no schema on the search path exists")
        # Qualified, so that a host's connection with another search path finds the same tables.
        self.words = {name: sql.Identifier(home, f"firstk_{name}").as_string() for name in ("format", *schema.TABLES)}
        self.words["home"] = sql.quote(home)
        # The first half of each advisory lock, which are the whole database's; a pool's key is the second.
        self.words["space"] = f"{sql.quote(self.words['pools'])}::regclass::oid::int4"

    def version(self) -> int:
        """0 where there is no ledger."""
        for query in (_EXISTS, "SELECT version FROM {format}"):
            if not (found := self._session.fetch(query.format(**self.words).encode())):
                return 0
        return int(found[0][0])

    def upgrade(self, server_answers: Callable[[], bool]) -> None:
        """Here or in another process. It may take far longer than the timeout, for as long as the server answers."""
        session, block = self._session, sql.quote(_UPGRADE.format(**self.words, **DIALECT))
        while True:
            with session.unhurried(server_answers):
                session.begin()
                session.commit((_UNHURRIED, ()), (f"DO {block}".encode(), ()))
            if self.version() > 1:
                return
            time.sleep(_POLL_SECONDS)  # and not on the server, where it would take up one of a pooler's connections
