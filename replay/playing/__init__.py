"""One policy, or a ledger's own decisions, over a log."""
