"""What a fit gives its user: Fit, its report, its diagnostics and its plots."""
