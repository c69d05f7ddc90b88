"""Latent classes and normal effects: the parts that several kinds of study share."""
