"""What a chain is made of, one stage in each file. `signal/chain.py` has their interface."""
