"""Published methods for one objective."""
