"""What users read of a spatial fit besides N and its coefficients: density and detection."""
