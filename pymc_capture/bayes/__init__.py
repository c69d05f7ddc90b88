"""The likelihoods inside PyMC: Abundance, the likelihood functions, fit_mle and sampling."""
