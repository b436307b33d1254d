"""The daemon: the loop that drives the core from the link, and its life as a service."""
