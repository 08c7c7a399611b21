"""How the caller wants a job done: its options, its clock, and what a method cannot take."""
