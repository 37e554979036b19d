"""What an operator does to an installation: watch it, back it up, restore it and mend dead letters."""
