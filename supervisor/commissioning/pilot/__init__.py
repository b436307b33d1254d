"""The page that ends a read-only pilot: what a replay found, and what it could have found."""
