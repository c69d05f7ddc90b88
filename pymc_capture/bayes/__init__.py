"""The likelihoods inside PyMC: Abundance, the potentials, fit_mle and sampling."""
