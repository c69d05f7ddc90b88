"""Studies that record only totals: removal by passes, and numbers caught and recaptured."""
