"""Detection: the staggered detectors, and the rules that turn their evidence into conditions."""
