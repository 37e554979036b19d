"""What people and monitors see: the report, the terminal summary, the live console, metrics and logs. Internal."""
