"""The ASCE canals with their own gates: schedules of orders, and a plain controller to compare with."""
