"""Speed, as ratios within one run. Each bench_*.py lists its functions in COMPARISONS."""
