"""The models, with a folder for each kind of study, and the code that they share."""
