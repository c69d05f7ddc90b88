"""One model for each kind of study. Each says how its kernels chain."""
