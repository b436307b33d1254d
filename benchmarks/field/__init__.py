"""The field test: the `haughton` site against a plant with gain errors and unannounced offtakes."""
