"""Read meter, inverter, price and weather exports as they are."""
