"""What accounts hold and owe.

Nothing here is patched. A record is kept as a fact of its day, with its time. `holdings` works positions out from the
facts, and `obligations.recompute` works out what each account is owed and publishes the difference from what it was
told before. So the order in which records arrive changes no money, except that a published exercise is never taken
back.
"""
