"""Gates that the canal's owner runs, and not the supervisor: by level loops in their RTUs, or by hand."""
