"""Published results, and the checks of their claims."""
