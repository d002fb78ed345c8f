"""Wide generated histories: several shares, actions and changes of calendar in each. Imports nothing of Cierre."""
