"""The studies of pc.estimate."""
