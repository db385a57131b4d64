"""From tables to the rows that are data."""
