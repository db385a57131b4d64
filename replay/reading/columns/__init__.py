"""From rows of data to typed columns: rounds, times and stays."""
