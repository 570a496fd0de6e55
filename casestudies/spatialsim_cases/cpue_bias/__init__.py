"""When catch per tow misleads."""
