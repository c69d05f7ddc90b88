"""From the user's table to the checked data that every candidate model shares."""
