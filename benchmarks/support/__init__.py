"""What the benchmarks share: the timer, simulated studies and the R peers."""
