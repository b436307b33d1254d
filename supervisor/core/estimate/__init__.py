"""The tracker, the staggered detectors, and the rules that choose which readings they get."""
