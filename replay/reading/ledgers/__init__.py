"""A ledger, or its export, as a log."""
