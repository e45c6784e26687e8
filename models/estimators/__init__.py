"""The methods that forecast mean power, and the catalogue that names them."""
