"""The papers' simulation tables, run again. The generators share no code with the likelihoods."""
