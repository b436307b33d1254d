"""The OPC UA link: readings in and commands out, whatever the servers do."""

import logging

# asyncua narrates every fault that this package reports in its own words, and can quote whole requests.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
