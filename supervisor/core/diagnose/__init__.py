"""From the detectors' likelihoods to what is wrong with each gate, sensor and pool."""
