"""A canal as an ordinary district runs it, under local loops and by hand, with no probe."""
