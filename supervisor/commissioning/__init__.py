"""From recorded data to a site that can be trusted: history files, fitting, and replay."""
