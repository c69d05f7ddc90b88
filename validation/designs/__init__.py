"""The simulated designs of each paper."""
