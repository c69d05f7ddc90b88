"""The bundled real data sets."""
