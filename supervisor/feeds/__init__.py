"""The ways in which alarms reach people: the console and its API, notifications, and OPC UA."""
