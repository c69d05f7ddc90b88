"""Many small sites in one model, which share their abundance and their chance of capture."""
