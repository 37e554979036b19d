"""The settlement rules a second time: slowly, a value at a time, and sharing no code with the engine."""
