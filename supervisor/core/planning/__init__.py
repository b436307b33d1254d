"""Planning: once a window, the input that best serves control and detection."""
