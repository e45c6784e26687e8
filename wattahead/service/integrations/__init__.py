"""Links to other systems: brokers, home automation, price feeds and inverters."""
