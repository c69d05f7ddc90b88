"""Extensions of any count family: inflation, a normal effect, classes and missing covariates."""
