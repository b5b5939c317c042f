"""Published methods for several objectives."""
