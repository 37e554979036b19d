"""Putting a question to a folder, a store or a stack: what the commands and the Python API share."""
