"""A plan, what it was made for, its file format, and what follows from it exactly: its check and its delays."""
