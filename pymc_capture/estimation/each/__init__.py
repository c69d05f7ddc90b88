"""Fit each site, year or species by itself."""
