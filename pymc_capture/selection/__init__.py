"""From the data to one answer: the candidate models, their weights, and the allowance."""
