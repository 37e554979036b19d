"""The settlement rules as pure functions on columns. Internal; imports nothing else of mhhs."""
