"""Look through a table for what would mislead a fit, although it can be read."""
