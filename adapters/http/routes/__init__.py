"""The routes for programs, by topic."""
