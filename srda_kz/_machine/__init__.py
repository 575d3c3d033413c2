"""The machine: its threads, its memory, its compiler and its vector instructions."""
