"""The speed of each kind of model."""
