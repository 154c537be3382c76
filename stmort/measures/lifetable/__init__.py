"""The one life table, and what is read from it."""
