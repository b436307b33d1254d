"""OPC UA Alarms & Conditions (Part 9), for the control room's own alarm displays."""
