"""Arrays and tables that hold many periods and MPANs at once. They know nothing of the market."""
