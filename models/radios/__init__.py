"""What devices and receivers do with a channel: the MSE, the least powers, and the radios that adapt."""
