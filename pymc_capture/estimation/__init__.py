"""pc.estimate and pc.fit_each: choose the models, weigh them, and give one estimate."""
