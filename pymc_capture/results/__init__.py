"""What a fit gives its user: estimates, intervals, checks, diagnostics and model comparison."""
