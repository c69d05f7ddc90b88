"""Reports of results, rendered as text and as HTML, and the plots that suit any model."""
