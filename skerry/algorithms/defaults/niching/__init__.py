"""`auto-niching`: restarts of a small evolution strategy, repelled by the optima that are known."""
