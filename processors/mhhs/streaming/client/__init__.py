"""Using a running stack from outside: sending input, asking questions and reading runs."""
