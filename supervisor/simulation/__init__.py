"""The controller against the emulator's plant with no network between them, and how well it did."""
