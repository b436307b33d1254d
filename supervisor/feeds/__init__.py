"""The control room: the console, the API and the other ways in which alarms reach people."""
