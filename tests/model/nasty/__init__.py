"""Small seeded histories, crowded with everything that is easy to get wrong."""
