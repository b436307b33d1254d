"""Estimate and diagnose where nothing probes the gates, and only their owners' moves can show anything."""
