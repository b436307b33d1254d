"""Certificates and secret files, for the link, the feeds and the emulator alike."""
