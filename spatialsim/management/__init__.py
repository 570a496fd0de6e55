"""The built-in control rules, and the search that tunes one."""
