"""Other programs set to the same problems, each used as a competent user would use it."""
