"""Sets Elexon's reports beside our runs, and looks for the meters behind each difference. It reads results."""
