"""Tables of our own. Each module is one, and has ``table(replicates, folder, jobs)``.

``replicates`` is None for the module's default, and ``folder`` is for checkpoints.
"""
