"""Each plot takes ``ax`` and returns it, and follows the style set by ArviZ or Matplotlib."""
