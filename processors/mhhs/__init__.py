"""An open settlement engine for Great Britain's electricity market."""
