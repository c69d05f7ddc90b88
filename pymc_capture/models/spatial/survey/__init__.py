"""Read and check the tables of a spatial study: its detectors, occasions and habitat."""
