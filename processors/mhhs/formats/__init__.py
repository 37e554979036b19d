"""Files and messages, read and written. Internal."""
