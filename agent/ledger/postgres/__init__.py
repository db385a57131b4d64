"""The ledger in PostgreSQL. It needs the `postgres` extra."""
