"""Finding a ledger's tables in a PostgreSQL database, and making or migrating them."""

from __future__ import annotations

from collections.abc import Callable

from psycopg import errors, sql

from firstk.basics import telemetry
from firstk.core.export import FORMAT_VERSION
from firstk.errors import InputError, LedgerError, shown
from firstk.ledger import schema
from firstk.ledger.postgres.connections import OwnSession
from firstk.ledger.postgres.statements import DIALECT

_LOCK_SPACE = 0x6669726B  # "firk"

_ALL_LEDGERS = "FROM pg_tables WHERE tablename = 'firstk_format'"
_LEDGERS = f"SELECT schemaname::text, array_position(current_schemas(false), schemaname) {_ALL_LEDGERS} ORDER BY 2, 1"
_PATH = b"""
SELECT current_schema()::text, current_setting('server_encoding'), source IN ('client', 'session')
FROM pg_settings WHERE name = 'search_path'
"""
_FOREIGN = """
SELECT tableowner::text FROM pg_tables
WHERE schemaname = {home} AND tablename IN ({names}) AND NOT pg_has_role(tableowner, 'USAGE')
"""
# Any write that follows makes this one durable, so it need not wait for a standby to take in all of it.
_UNHURRIED = b"""
SELECT set_config(name, CASE name WHEN 'synchronous_commit' THEN 'local' ELSE '0' END, true) FROM pg_settings
WHERE name IN ('synchronous_commit', 'client_connection_check_interval')
"""

_LEDGER_ID = "ALTER TABLE {format} ADD COLUMN ledger TEXT NOT NULL DEFAULT gen_random_uuid()::text"
# A table that is published needs a key before it can be updated.
_STAMP = ("ALTER TABLE {format} ADD PRIMARY KEY (ledger)", f"UPDATE {{format}} SET version = {FORMAT_VERSION}")
_NEW = (*schema.NEW, "CREATE TABLE {format} AS SELECT 0 AS version", _LEDGER_ID, *_STAMP)


def _inherit(new: str, old: str, strangers_only: bool) -> str:
    """A table that format 1 lacked gets the owner and the grants of one that is as secret, and as freely written."""
    grants = "FROM pg_class, aclexplode(coalesce(relacl, acldefault('r', relowner))) WHERE oid ="
    return f"""
    DECLARE given record; BEGIN
        FOR given IN SELECT privilege_type, CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END AS role
            {grants} {{{old}_oid}} AND privilege_type IN ('SELECT', 'INSERT', 'UPDATE', 'DELETE')
            AND NOT ({strangers_only} AND grantee IN (SELECT grantee {grants} {{{new}_oid}}))
        LOOP EXECUTE format('GRANT %s ON %s TO %s', given.privilege_type, {{{new}_oid}}, given.role); END LOOP;
        BEGIN EXECUTE (SELECT format('ALTER TABLE %s OWNER TO %s', {{{new}_oid}}, relowner::regrole) FROM pg_class
            WHERE oid = {{{old}_oid}});
        EXCEPTION WHEN insufficient_privilege THEN NULL; END;
    END"""


# Each locks the tables in the order that a process of its format reads them.
_FROM_FORMAT = {
    1: (
        "LOCK TABLE {pools}, {records}, {holds}",
        "ALTER TABLE {records} ADD COLUMN units {int} NOT NULL DEFAULT 1, ADD COLUMN calendar {text}, "
        "DROP CONSTRAINT IF EXISTS firstk_records_pool_id_kind_key",
        "ALTER TABLE {records} ALTER COLUMN units DROP DEFAULT",
        *schema.FROM_FORMAT_1,
        _LEDGER_ID,
    ),
    2: ("LOCK TABLE {format}, {pools}, {records}, {holds}, {documents}", *schema.FROM_FORMAT_2),
}


class Tables:
    """Those of the first ledger on the session's search path; with none there, those to be made in its first schema."""

    def __init__(self, session: OwnSession, location: str) -> None:
        self._session, self._location = session, location
        ((first, encoding, self._path_is_given),) = session.fetch(_PATH)
        if encoding not in ("UTF8", "SQL_ASCII"):  # the second stores any bytes
            raise InputError(f"{location}: a {encoding} database cannot store every id. Use one in UTF8.")
        self._ledgers = dict(session.fetch(_LEDGERS.encode()))
        self._reached = [name for name, place in self._ledgers.items() if place is not None]
        if (home := next(iter(self._reached), first)) is None:
            raise InputError(f"{location}: no schema on the search path exists")
        # Qualified, so that a host's connection with another search path finds the same tables.
        names = {name: sql.Identifier(home, f"firstk_{name}").as_string() for name in ("format", *schema.TABLES)}
        self.words = {**DIALECT, **names, "home": sql.quote(home)}
        self.words |= {f"{name}_oid": f"{sql.quote(table)}::regclass" for name, table in names.items()}
        # The first half of each advisory lock, which are the whole database's; a pool's key is the second.
        self.words["space"] = f"{self.words['pools_oid']}::oid::int4"

    def version(self) -> int:
        """0 where the path reaches no ledger."""
        return int(self._fetch("SELECT coalesce(max(version), 0) FROM {format}")[0][0]) if self._reached else 0

    def warn_of_others(self) -> None:
        if len(self._reached) > 1:
            used, *hidden = self._reached
            telemetry.logger().warning("several_ledgers", ledger=self._location, used=used, hidden=hidden)

    def create(self, allowed: bool, server_answers: Callable[[], bool]) -> None:
        """Unless another process makes one first. A ledger beside another must be asked for, by a path of its own."""
        if self._reached:
            raise InputError(f"{self._location}: the ledger's table firstk_format is empty. Restore it from a backup.")
        if self._ledgers and not (allowed and self._path_is_given):
            raise InputError(
                f"{self._location}: the search path reaches no ledger, and this database has one in schema "
                f"{', '.join(map(shown, self._ledgers))}. To use that, or to make a second one in another schema, "
                "end the URL with ?options=-csearch_path%3DSCHEMA."
            )
        if not allowed:
            raise InputError(f"{self._location}: this database holds no firstk ledger")
        self._change("0", f"(SELECT count(*) {_ALL_LEDGERS}) = {len(self._ledgers)}", _NEW, server_answers)

    def check_migration(self) -> None:
        names = ", ".join(f"'firstk_{name}'" for name in ("format", *schema.TABLES))
        if foreign := self._fetch(_FOREIGN.replace("{names}", names)):
            raise LedgerError(
                f"{self._location}: the ledger has an earlier format, and only the owner of its tables can change "
                f"that. Run `firstk migrate` as the role {shown(foreign[0][0])}."
            )

    def migrate(self, version: int, server_answers: Callable[[], bool]) -> None:
        """Unless another process does."""
        self.check_migration()
        # A ledger of format 2 may have come from format 1 without its grants.
        rights = (_inherit("documents", "pools", version > 1), _inherit("feed", "holds", version > 1))
        lock = "(SELECT oid::int4 FROM pg_namespace WHERE nspname = {home})"
        unchanged = f"(SELECT version FROM {{format}}) = {version}"
        self._change(lock, unchanged, (*_FROM_FORMAT[version], *rights, *_STAMP), server_answers)

    def _change(self, lock: str, condition: str, steps: tuple[str, ...], server_answers: Callable[[], bool]) -> None:
        """It may take far longer than the timeout, for as long as the server answers.

        It is one statement, so that the server never waits for this process while it has the tables locked.
        """
        block = f"""
        BEGIN IF pg_try_advisory_xact_lock({_LOCK_SPACE}, {lock}) THEN
            IF {condition} THEN {";".join(steps)}; END IF;
        END IF; END"""
        session = self._session
        try:
            with session.unhurried(server_answers):
                session.begin()
                session.commit((_UNHURRIED, ()), (f"DO {sql.quote(block.format(**self.words))}".encode(), ()))
        except errors.DeadlockDetected:  # with a process of the old release
            session.roll_back()

    def _fetch(self, query: str) -> list[tuple[int | str, ...]]:
        return self._session.fetch(query.format(**self.words).encode())
