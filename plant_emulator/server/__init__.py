"""The plant behind OPC UA tags."""
