"""The model, detection, planning and control, and the `Controller` that ties them. No I/O and no clock."""
