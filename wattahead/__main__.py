from wattahead.cli import main

main()
