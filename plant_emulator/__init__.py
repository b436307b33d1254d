"""A simulated channel behind OPC UA, with its own physics: the test rig for the supervisor."""
