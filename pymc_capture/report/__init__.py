"""One description of a result, rendered as text and as HTML, and the plots of any model."""
