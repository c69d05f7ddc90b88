"""The likelihood of the periods of a trapping study, with capture times or without."""
