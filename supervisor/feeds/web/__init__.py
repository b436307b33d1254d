"""The HTTP side: the JSON API, server-sent events, metrics and the console."""
