"""What the pages and the terminal both say: the gathered report, and its wording. Internal."""
