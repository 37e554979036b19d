"""The typed blocks that pass between the processors, and between them and whoever asks a question."""
