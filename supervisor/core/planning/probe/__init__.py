"""The probe for a working channel: it repeats, has zero mean, and keeps within a level budget."""
