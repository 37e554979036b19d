"""What a worker tells the outside: its log, health, metrics and JSON API. Internal."""
