"""The parts of an estimate: the sizes of groups, and the share that each list holds."""
