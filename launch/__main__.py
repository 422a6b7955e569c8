from skycell.launch.cli import main

main()
