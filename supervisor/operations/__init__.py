"""The live alarms, orders, logins and events: what the daemon reports to, and what the feeds show."""
