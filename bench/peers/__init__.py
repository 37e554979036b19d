"""What mhhs is measured beside. docs/performance.md says what each leaves out."""
