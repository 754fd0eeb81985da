"""The commands, and what the terminal shows. No other package prints or exits."""
