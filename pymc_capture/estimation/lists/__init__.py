"""Fit thousands of log-linear models of three lists or more, and weigh them."""
