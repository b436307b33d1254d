"""The paper's method as published: its exact bank of detectors, and its three formulations."""
