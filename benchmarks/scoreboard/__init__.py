"""A short form of every closed-loop benchmark, on fixed seeds, beside stored outcomes."""
