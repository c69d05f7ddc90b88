"""Latent-class models of capture histories and of lists (Forcina and Bartolucci, 2021)."""
