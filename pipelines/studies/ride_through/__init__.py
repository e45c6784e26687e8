"""Whether a bus and its supercapacitors ride through the errors of a site's forecast."""
