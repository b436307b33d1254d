"""The emulator and the daemon as two processes, with a view of what passes between them."""
