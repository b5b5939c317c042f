"""The archive of a niching run, and the distinct optima that are picked from it."""
