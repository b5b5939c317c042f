"""`minimax-portfolio`: an exchange method on Gaussian-process models, and then `mmde`."""
