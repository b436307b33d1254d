"""Recorded data: historians' exports and the daemon's journal, as samples on the site's period."""
