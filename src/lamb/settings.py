"""Package-wide settings.

Messages go to the standard logger named ``"lamb"``.

Examples
--------
>>> import lamb
>>> lamb.settings.progress = False
"""

#: Whether work that takes longer than a second shows a progress bar.
progress: bool = True
