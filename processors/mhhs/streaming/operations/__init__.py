"""What an operator does to an installation over the months: back it up, restore it, trim it, and mend dead letters."""
