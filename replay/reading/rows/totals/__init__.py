"""Finding the rows that sum up others."""
