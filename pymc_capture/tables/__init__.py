"""Check the columns of a table, and reshape a log of captures into a table of individuals."""
