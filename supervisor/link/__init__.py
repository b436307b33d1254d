"""The OPC UA link: readings in and commands out, whatever the servers do."""
