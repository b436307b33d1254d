"""Weirwatch."""
