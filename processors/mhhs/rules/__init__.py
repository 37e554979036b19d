"""The statements, as pure functions. A docstring that cites MDS, DDE or THR is listed in docs/requirements.md."""
