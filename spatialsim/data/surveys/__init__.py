"""Reading a real survey's stations, and the landings that go with them."""
